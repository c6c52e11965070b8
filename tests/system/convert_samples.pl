# Files that other people's tools made play for as long as their sources, with as many pictures.
use v5.36;

use File::Basename qw(basename);
use Reel::Convert;
use Reel::Test;
use Test::More;

my @samples = grep { basename($_) !~ /^(?:README|LICENSE)/ } glob shared_media() . '/*';

for my $sample (@samples)
{
    subtest basename($sample) => sub { plays_like($sample) };
}
done_testing();
