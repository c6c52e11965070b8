# Runs one pgTAP file in a cluster of its own, without the preload.
use v5.36;

use IPC::Run;
use Reel::Test;

# PostgreSQL::Test::Utils sends standard output to its log once compilation is over.
my $tap;
BEGIN { open $tap, '>&', \*STDOUT or die "could not duplicate standard output: $!\n" }

my $node = start_node(shared_preload_libraries => '');
$node->safe_psql('postgres', 'CREATE EXTENSION pgtap');

my @prove = ('pg_prove', '--norc', '--verbose', '-h', $node->host, '-p', $node->port, @ARGV);
my $passed = IPC::Run::run(\@prove, \undef, '>&', \my $output);

# A bare "ok" is pg_prove's word on the whole file, and not a test.
print {$tap} $output =~ s/^ok\n//mr;
exit($passed ? 0 : 1);
