# A private program or channel opens only to a signed address, until that expires or is revoked.
use v5.36;

use Digest::SHA qw(hmac_sha256_hex);
use HTTP::Tiny;
use Reel::Channel qw(add_channel add_tiny_profile);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $editor = connect_to($node);
my $file = make_small_clip(seconds => 4);
my $http = HTTP::Tiny->new(max_redirect => 0, keep_alive => 0);

sub status_of ($url) { return $http->head($url)->{status} }

sub sign ($url, $valid_for = '1 hour')
{
    return value_of($editor, 'SELECT reel.sign(?, ?)', $url, $valid_for);
}

sub address_of ($program)
{
    return value_of($editor, 'SELECT url FROM reel.on_air WHERE program = ?', $program);
}

sub next_showing ($program)
{
    return $editor->selectrow_hashref(<<~'SQL', undef, $program);
        SELECT * FROM reel.showings(now() + '1 s', now() + '1 min') WHERE program = ? LIMIT 1
        SQL
}

add_disk($db);
ingest($db, $file, 'film');
$db->do('CREATE ROLE editor IN ROLE reel_scheduler');
$editor->do('SET ROLE editor');
$editor->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, private)
    VALUES ('secret', 'film', '2 s', true), ('other', 'film', '2 s', true),
           ('open', 'film', '2 s', false);
    SELECT reel.schedule();
    SQL

add_tiny_profile($db);
add_channel($editor, 'hidden', undef, private => 1);

my $url = address_of('secret');
my $signed = sign($url);
my $brief = sign($url, '3 s');
my $showing = next_showing('secret');
my ($base, $expires, $signature, $id) = $signed =~ m{^(.*)/signed/(\d+)/(\w+)/programs/(\d+)\.ts$};
my $key = value_of($db, 'SELECT key FROM reel.program_keys WHERE program = ?', $id);

is(status_of($signed), 302, 'a signed address leads to a showing');
is($signature, substr(hmac_sha256_hex("$id/$expires", $key), 0, 32), 'it is signed by HMAC');
is(sign(address_of('open')), address_of('open'), 'the address of a public program is left alone');

my %playing = map { $_ => start_frame_hashes(sign($showing->{$_})) } qw(url hls_url);
my %forbidden = (
    'the lasting address' => $url,
    'a channel of the program' => $url =~ s{\.ts$}{/0.ts}r,
    'a showing' => $showing->{url},
    'a playlist' => $showing->{hls_url},
    'a segment' => $showing->{url} =~ s{\.ts$}{/0.ts}r,
    'a later expiry' => $signed =~ s/$expires/$expires + 1/er,
    'another signature' => $signed =~ s/$signature/$signature =~ tr{0-9a-f}{1-9a-f0}r/er,
    'the signature of another program' => sign(address_of('other')) =~ s/\d+\.ts$/$id.ts/r,
);
is($http->get($forbidden{$_})->{status}, 403, "403 for $_") for sort keys %forbidden;
is(status_of("$base$_"), 404, "404 for $_" =~ s/$expires.$signature/E\/S/r)
    for '/signed', "/signed/$expires/$signature", "/signed/$expires/$signature/guide.xml";
unlike($http->get("$base$_")->{content}, qr/secret|hidden|"c1\.|p$id\./, "$_ leaves it out")
    for qw(/guide.xml /channels.m3u);

is($http->get(sign($_))->{headers}{'cache-control'}, 'no-store', 'no cache may keep what is signed')
    for $showing->{hls_url}, $showing->{url} =~ s{\.ts$}{/0.ts}r;
is_deeply($playing{$_}->()->{hashes}, frame_hashes($file)->{hashes}, "a signed $_ plays")
    for sort keys %playing;
ok(frame_hashes($signed, output => [qw(-frames 1)])->{hashes}->@*, 'a redirection keeps it signed');
wait_until('the brief address expires', sub { time >= ($brief =~ m{/signed/(\d+)})[0] });
like($http->get($brief)->{content}, qr/expired/, 'an address expires');

$editor->do(q{SELECT reel.revoke_addresses('secret')});
is(status_of(sign($url)), 302, 'a new key works at commit');
is(status_of($signed), 403, 'and the old one no longer does');

my $open = address_of('open');
$editor->do(q{UPDATE reel.programs SET private = NOT private WHERE name IN ('open', 'other')});
is(status_of(address_of('other')), 302, 'a program becomes public');
is(status_of($open), 403, 'or private, without being scheduled again');

subtest 'a channel' => sub {
    my ($stream, $playlist) =
        map { Reel::Channel::address_of($editor, 'hidden', $_) } qw(url hls_url);
    my $opened = sign($stream);
    my $viewer = watch($opened)->take(1000);
    my ($segment) = $http->get(sign($playlist))->{content} =~ /(\S+\.ts)\n\z/;

    is($viewer->status, 200, 'plays at a signed address');
    is($http->get(sign($playlist) =~ s{[^/]+$}{$segment}r)->{status}, 200, 'also by HLS');
    is(status_of($_), 403, 'and at no other')
        for $stream, $playlist, "$base/channels/$segment", sign($url) =~ s/programs/channels/r;

    $editor->do(q{SELECT reel.revoke_addresses(channel => 'hidden')});
    is(status_of(sign($stream)), 200, 'it gets a new key');
    is(status_of($opened), 403, 'in the place of the old one');
    ok($viewer->take, 'whose viewer is dropped');
    $editor->do('UPDATE reel.channels SET private = false');
    is(status_of($stream), 200, 'it becomes public');
    $editor->do('UPDATE reel.channels SET private = true');
    ok(wait_until('it is refused', sub { status_of($stream) == 403 }), 'and private again');
};

fails_with($editor, $_->[0], $_->@[1, 2], "SELECT reel.$_->[3]")
    for ['a foreign address', '22023', qr/not an unsigned/, q{sign('/programs/1.ts')}],
    ['an address that is signed', '22023', qr/not an unsigned/, "sign('$signed')"],
    ['no time', '22023', qr/valid_for must lie/, "sign('$url', '0')"],
    ['two names', '22023', qr/either a program or/, q{revoke_addresses('secret', 'hidden')}],
    ['a public program', '42704', qr/no private program/, q{revoke_addresses('other')}];

$node->safe_psql(postgres => 'CREATE DATABASE restored');
$node->command_ok(['pg_dump', '-f', (my $dump = new_folder() . '/dump'), 'postgres'], 'a dump');
$node->safe_psql(restored => "\\i $dump");
is(
    $node->safe_psql(restored => "TABLE reel.${_}_keys ORDER BY 1"),
    $node->safe_psql(postgres => "TABLE reel.${_}_keys ORDER BY 1"),
    "is restored with the same key for each $_"
) for qw(program channel);

$showing = next_showing('secret');
wait_for($db, 'SELECT clock_timestamp() > ?', $showing->{starts_at});
$editor->do(<<~'SQL');
    DELETE FROM reel.programs WHERE name = 'secret';
    SELECT reel.revoke_addresses('open');
    SQL
is(status_of(sign($open)), 302, 'once a program has been deleted');
isnt(status_of($showing->{url}), 200, 'its last showing stays private');

done_testing();
