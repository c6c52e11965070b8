# The libFuzzer targets, and how one is run.
package Reel::Fuzz;

use v5.36;

use Exporter 'import';
use File::Basename qw(basename);
use File::Path qw(make_path);

our @EXPORT = qw(fuzz_command fuzz_program fuzz_sources);

sub fuzz_sources () { return glob 'tests/fuzz/*_fuzz.c' }
sub fuzz_program ($source) { return '.build/fuzz/' . basename($source, '.c') }

# The corpus, which the target seeds, and any input that fails are kept in a folder.
sub fuzz_command ($source, $folder, @options)
{
    my @limits = qw(-rss_limit_mb=1024 -timeout=60);
    my @memory = qw(quarantine_size_mb=32 max_allocation_size_mb=32 allocator_may_return_null=1);

    make_path("$folder/corpus");
    return [
        'env', "FUZZ_CORPUS=$folder/corpus", "ASAN_OPTIONS=@memory",
        fuzz_program($source), @limits, "-artifact_prefix=$folder/",
        @options, "$folder/corpus"
    ];
}

1;
