# Which linter reads which file.
package Reel::Lint;

use v5.36;

use File::Basename qw(basename);
use Reel::Host;

use constant PRETTIER => 'tests/browser/node_modules/.bin/prettier';

sub is_c ($file) { return $file =~ /\.[ch]$/ }
sub is_javascript ($file) { return $file =~ /\.js$/ }
sub is_perl ($file) { return $file =~ /\.p[lm]$/ }

sub is_shell ($file)
{
    open my $handle, '<', $file or die "could not read $file: $!\n";
    read $handle, my $start, 32;
    return $file =~ /\.sh$/ || $start =~ m{^#!\S*(?:/|/env )(?:ba)?sh\b};
}

# A hash of "linter", "file" and "command" for each check of each file.
sub checks ()
{
    my @flags = split ' ', $ENV{TIDY_FLAGS};
    my @linters = (
        [\&is_c, qw(clang-format --dry-run --Werror {})],
        [sub ($file) { $file =~ /\.c$/ }, qw(clang-tidy --quiet {} --), @flags],
        [\&is_javascript, PRETTIER, qw(--check {})],
        [\&is_shell, qw(shellcheck {})],
        [\&is_perl, qw(perlcritic --quiet {})],
        [\&is_perl, qw(perltidy --assert-tidy --standard-error-output --outfile=/dev/null {})]
    );
    my @files = source_files();
    my @checks;

    for (@linters)
    {
        my ($reads, @command) = @$_;
        for my $file (grep { $reads->($_) } @files)
        {
            my @filled = map { $_ eq '{}' ? $file : $_ } @command;
            push @checks, { linter => basename($command[0]), file => $file, command => \@filled };
        }
    }
    return @checks;
}

sub format_sources ()
{
    my @files = source_files();
    output_of(qw(clang-format -i), grep { is_c($_) } @files);
    output_of(PRETTIER, '--write', grep { is_javascript($_) } @files);
    output_of(qw(perltidy -b -bext=/ --standard-error-output), grep { is_perl($_) } @files);
}

1;
