# A page in Chromium, which a test steers by the methods of Playwright's Page.
package Reel::Browser;

use v5.36;

use Carp qw(croak);
use IPC::Run;
use JSON::PP qw(decode_json encode_json);

sub new ($class)
{
    my $self = bless { input => '', output => '', errors => [] }, $class;

    $self->{node} =
        IPC::Run::start([qw(node tests/browser/drive.js)], \$self->{input}, \$self->{output});
    return $self;
}

# As in $browser->call('keyboard.press', 'Tab').
sub call ($self, $method, @arguments)
{
    $self->{input} = encode_json([$method, @arguments]) . "\n";
    $self->{node}->pump until $self->{output} =~ /\n/;

    my $reply = decode_json($self->{output});

    $self->{output} = '';
    push $self->{errors}->@*, $reply->{errors}->@*;
    croak $reply->{failure} if $reply->{failure};
    return $reply->{result};
}

sub value_of ($self, $javascript)
{
    return $self->call(evaluate => $javascript);
}

# The text of each visible element that a CSS selector finds.
sub texts_of ($self, $selector)
{
    return $self->value_of(sprintf <<~'JS', JSON::PP->new->encode($selector));
        [...document.querySelectorAll(%s)].filter((e) => e.checkVisibility())
            .map((e) => e.innerText.replace(/\s+/g, " ").trim())
        JS
}

# Waits until one of Playwright's selectors finds something visible. False if it never does.
sub shows ($self, $selector)
{
    return eval { $self->call(waitForSelector => "$selector >> visible=true"); 1 };
}

# Waits until the page's video has played for some seconds more, and has shown pictures meanwhile.
sub plays ($self, $seconds)
{
    return $self->value_of(<<~"JS");
        new Promise((resolve) => {
            const video = document.querySelector("video");
            let [played, last] = [0, NaN];
            const onPicture = (now, { mediaTime }) => {
                if (Math.abs(mediaTime - last) < 2) played += mediaTime - last;
                last = mediaTime;
                if (played >= $seconds) resolve(true);
                else video.requestVideoFrameCallback(onPicture);
            };

            video.requestVideoFrameCallback(onPicture);
            setTimeout(resolve, 60000, false);
        })
        JS
}

# What the page has logged as errors or has thrown, since the last call of this.
sub take_errors ($self)
{
    $self->value_of('0');
    return [splice $self->{errors}->@*];
}

sub DESTROY ($self)
{
    local $? = 0;
    $self->{node}->finish if $self->{node};
}

1;
