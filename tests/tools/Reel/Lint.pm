# Which linter reads which file.
package Reel::Lint;

use v5.36;

use File::Basename qw(basename);
use Reel::Host;

use constant NODE_TOOLS => 'tests/browser/node_modules/.bin';

sub is_c ($file) { return $file =~ /\.[ch]$/ }
sub is_javascript ($file) { return $file =~ /\.js$/ }
sub is_for_prettier ($file) { return $file =~ /\.(?:css|html|js)$/ }
sub is_perl ($file) { return $file =~ /\.p[lm]$/ }

sub is_shell ($file)
{
    open my $handle, '<', $file or die "could not read $file: $!\n";
    read $handle, my $start, 32;
    return $file =~ /\.sh$/ || $start =~ m{^#!\S*(?:/|/env )(?:ba)?sh\b};
}

# These are slow to start, so each reads all its files in one run, which counts as the console's.
sub web_checks (@files)
{
    my %arguments = (
        eslint => [qw(--config tests/browser/eslint.config.js), grep { is_javascript($_) } @files],
        prettier => ['--check', grep { is_for_prettier($_) } @files],
        tsc => [qw(--project bgworker/console)]
    );

    return map {
        {
            linter => $_,
            file => 'bgworker/console',
            needs_node => 1,
            command => [NODE_TOOLS . "/$_", $arguments{$_}->@*]
        }
    } sort keys %arguments;
}

# A hash of "linter", "file" and "command" for each check of each file.
sub checks ()
{
    my @flags = split ' ', $ENV{TIDY_FLAGS};
    my @linters = (
        [\&is_c, qw(clang-format --dry-run --Werror {})],
        [sub ($file) { $file =~ /\.c$/ }, qw(clang-tidy --quiet {} --), @flags],
        [\&is_shell, qw(shellcheck {})],
        [\&is_perl, qw(perlcritic --quiet {})],
        [\&is_perl, qw(perltidy --assert-tidy --standard-error-output --outfile=/dev/null {})]
    );
    my @files = source_files();
    my @checks = web_checks(@files);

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
    output_of(NODE_TOOLS . '/prettier', '--write', grep { is_for_prettier($_) } @files);
    output_of(qw(perltidy -b -bext=/ --standard-error-output), grep { is_perl($_) } @files);
}

1;
