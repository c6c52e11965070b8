# Copies of a cluster that have volumes of their own.
package Reel::Standby;

use v5.36;

use Exporter 'import';
use PostgreSQL::Test::Cluster;
use Reel::Server;
use Reel::Test;

our @EXPORT = qw(address_on await_media new_copy start_primary);

# A node that can be replicated, with the role that docs/operations.md makes for standbys.
sub start_primary (%settings)
{
    my $node = start_node(wal_level => 'replica', max_wal_senders => 4, %settings);

    $node->safe_psql('postgres', <<~'SQL');
        CREATE ROLE replicator LOGIN REPLICATION;
        GRANT USAGE ON SCHEMA reel TO replicator;
        GRANT EXECUTE ON FUNCTION reel.read_units TO replicator;
        SQL
    return $node;
}

# A node from a new base backup, not yet started. With "standby", it follows the original.
sub new_copy ($original, %settings)
{
    state $count = 0;
    my $name = 'copy' . ++$count;
    my $node = PostgreSQL::Test::Cluster->new($name);
    my $is_standby = delete $settings{standby};

    $original->backup($name);
    $node->init_from_backup($original, $name, has_streaming => $is_standby);
    $node->{reel_port} = $settings{'reel.port'} = free_port();
    $settings{'reel.primary_conninfo'} //= $original->connstr . ' user=replicator' if $is_standby;
    $node->append_conf('postgresql.conf', "$_ = '$settings{$_}'") for sort keys %settings;
    return $node;
}

sub await_media ($primary, $standby)
{
    $primary->wait_for_catchup($standby);
    wait_for(connect_to($standby), 'SELECT count(*) = 0 FROM reel.clips_to_fetch()');
}

sub address_on ($node, $url)
{
    return $url =~ s{^http://[^/]+}{base_url($node)}er;
}

1;
