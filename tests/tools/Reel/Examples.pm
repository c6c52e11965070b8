# The world in which one page's examples run: a cluster, a psql session, and stand-ins for the
# files, disks, devices and addresses that the manual names. docs/testing.md describes it.
package Reel::Examples;

use v5.36;

use Carp qw(croak);
use Cwd qw(abs_path);
use File::Path qw(make_path);
use IPC::Run;
use PostgreSQL::Test::Cluster;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Reel::Tgt;

my %SECONDS = (sintel => 30, trailer => 1, news => 1, weather => 1, ident => 1);
my @FOLDERS = (qw(backup tmp), map { "srv/$_" } qw(films incoming out papers tapes));
my $END = 'End of the example.';

sub film ($name)
{
    state %made;
    return $made{ $SECONDS{$name} } //=
        make_small_clip(name => 'film.mkv', seconds => $SECONDS{$name}, options => [qw(-c:a aac)]);
}

sub make_files ()
{
    my $root = abs_path(new_folder());

    make_path(map { "$root/$_" } @FOLDERS, map { "srv/reel/d$_" } 0 .. 3);
    link film($_), "$root/srv/films/$_.mkv" or croak "no $_: $!" for keys %SECONDS;
    link film('news'), "$root/srv/incoming/$_.mkv" or croak "no $_: $!" for qw(monday tuesday);
    write_file("$root/srv/papers/slides.pdf", 'slides');
    return $root;
}

# Copying a cluster takes less work than making one.
sub start_cluster ()
{
    state $count = 0;
    state $original = do
    {
        my $node = start_node(wal_level => 'replica', max_wal_senders => 2, timezone => 'UTC');

        $node->stop;
        $node->backup_fs_cold('empty');
        $node;
    };
    my $node = PostgreSQL::Test::Cluster->new('page' . ++$count);

    $node->init_from_backup($original, 'empty');
    $node->append_conf('postgresql.conf', 'reel.port = ' . ($node->{reel_port} = free_port()));
    $node->start;
    return $node;
}

# $sql is all that the page will run. What that does not set up itself is set up here.
sub new ($class, $sql)
{
    my $library = $sql =~ m{/dev/sg} && Reel::Tgt->new(tapes => ['TAPE01']);
    my $self = bless { library => $library, root => make_files(), node => start_cluster() }, $class;
    my $db = $self->{db} = connect_to($self->{node});

    $self->start_psql;
    return $self if $sql =~ /\A[^;]*CREATE EXTENSION/ && $db->do('DROP EXTENSION pg_reel');
    return $self if $sql =~ m{add_disk\('/srv/reel/d0'};
    add_disk($db, path => "$self->{root}/srv/reel/d0", capacity => '128 MB');
    ingest($db, film($_), $_)
        for grep { $sql =~ /'$_'/ && $sql !~ m{ingest\('/srv/films/(?:$_|')} } sort keys %SECONDS;
    return $self;
}

sub db ($self) { return $self->{db} }

sub environment ($self)
{
    return (
        %ENV,
        PGHOST => $self->{node}->host,
        PGPORT => $self->{node}->port,
        PGDATABASE => 'postgres'
    );
}

sub start_psql ($self)
{
    local %ENV = $self->environment;
    @$self{qw(input output errors)} = ('') x 3;
    $self->{psql} =
        IPC::Run::start([qw(psql --no-psqlrc --quiet --pset footer=off --set SHOW_CONTEXT=never)],
        map { \$self->{$_} } qw(input output errors));
}

# No example may reach a real file or device, or anything beyond loopback.
sub with_stand_ins ($self, $text)
{
    my $library = $self->{library};

    croak "there is no stand-in for $1" if $text =~ m{(?<![\w/])(/(?:etc|home|mnt|usr|var)/\S*)};
    $text =~ s{(?<![\w/])(?=/(?:srv|backup|tmp)\b)}{$self->{root}}g;
    $text =~ s{(add_disk\([^;]*?)'\d+ [GT]B'}{$1'64 MB'}g;
    $text =~ s{(record\([^;]*?)'\d+ (?:hours|min)'}{$1'25 s'}g;
    $text =~ s{\b(udp|rtp)://[\d.]*:\d+}{"$1://127.0.0.2:" . free_port()}ge;
    $text =~ s{\binterface=\w+}{interface=lo}g;
    $text =~ s{/dev/sg([345])\b}{$library->drive_address($1 - 3)}ge;
    $text =~ s{\blocalhost:8420\b}{localhost:$self->{node}{reel_port}}g;
    croak "there is no stand-in for $1" if $text =~ m{(/dev/\w+|iscsi://(?!127\.0\.0\.1:)\S+)};
    return $text;
}

sub as_the_manual_has_it ($self, $text)
{
    return $text =~ s/\Q$self->{root}//gr =~
        s/\blocalhost:$self->{node}{reel_port}\b/localhost:8420/gr;
}

# What psql prints: its results, and its errors and notices.
sub run_sql ($self, $sql)
{
    $self->{input} .= $self->with_stand_ins($sql) . "\n;\n\\echo $END\n\\warn $END\n";
    $self->{psql}->pump until $self->{output} =~ /^$END\n/m && $self->{errors} =~ /^$END\n/m;

    my @printed = map { s/^$END\n//mr } @$self{qw(output errors)};

    @$self{qw(output errors)} = ('', '');
    return @printed;
}

# Likewise for a shell.
sub run_shell ($self, $script)
{
    local %ENV = $self->environment;
    IPC::Run::run(['sh', '-ec', $self->with_stand_ins($script)], \undef, \my $output, \my $errors)
        or return ('', "failed: $script");
    return ($output, $errors);
}

sub stop ($self)
{
    $self->{psql}->finish;
    $self->{db}->disconnect;
    $self->{node}->stop('immediate');
    $self->{node}->clean_node;
}

1;
