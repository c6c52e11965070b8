# The guide and the channel list are valid whatever the titles hold.
use v5.36;

use HTTP::Tiny;
use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Test;
use Test::More;
use XML::LibXML;

my $node = start_node();
my $db = connect_to($node);
my $http = HTTP::Tiny->new;

$db->do(q{SELECT reel.add_disk(?, '16 MB')}, undef, new_folder());
$db->do(q{SELECT reel.ingest(?, 'film')}, undef, make_clip(seconds => 5));
$db->do(q{UPDATE reel.clips SET title = ?}, undef, qq{Tom & "Jerry" <live>\nagain\x07});
$db->do(
    q{INSERT INTO reel.programs (name, clip, period, description, rating, daily_start)
      VALUES (?, 'film', '1 day', 'Cats < mice & ]]> more', 'PG-13', '20:15'),
             ('loop', 'film', '3 s', NULL, NULL, NULL)}, undef, qq{A "night",\n#EXTINF:out}
);
$db->do('SELECT reel.schedule()');

my $guide = wait_until(
    'the guide lists the programs',
    sub {
        my $body = $http->get(base_url($node) . '/guide.xml')->{content};
        return $body =~ /<programme/ && $body;
    }
);
my $path = new_folder() . '/guide.xml';
my $verdict;

append_to_file($path, $guide);
ok(
    IPC::Run::run(
        [qw(tv_validate_file --dtd-file /usr/share/xmltv/xmltv.dtd), $path],
        \undef, '>&', \$verdict
    ),
    'tv_validate_file accepts the guide'
) or diag $verdict;

my $document = XML::LibXML->load_xml(string => $guide, load_ext_dtd => 0, no_network => 1);
is_deeply(
    [map { $document->findvalue("(//programme[rating])[1]/$_") } qw(title desc rating/value)],
    ['Tom & "Jerry" <live> again', 'Cats < mice & ]]> more', 'PG-13'],
    'the title, description and rating come through'
);

my @lines = split /\n/, $http->get(base_url($node) . '/channels.m3u')->{content};
my @names = map { /^#EXTINF:-1 tvg-id="[^"]+",(.*)/ } @lines;
is_deeply(
    \@names,
    ['A "night", #EXTINF:out', 'loop 1', 'loop 2'],
    'overlapping showings get a channel each'
);
is(scalar @lines, 1 + 2 * @names, 'each channel is one entry');
is_deeply(
    [sort map { /tvg-id="([^"]+)"/ } @lines],
    [sort map { $_->value } $document->findnodes('//channel/@id')],
    'the list and the guide name the same channels'
);

my $played = frame_hashes($lines[-1]);
ok($played->{hashes}->@* >= 25 && !$played->{errors}->@*, 'a listed channel plays');

sub guide () { return $http->get(base_url($node) . '/guide.xml')->{content} }

$db->do(q{UPDATE reel.programs SET description = repeat('long ', 20000) WHERE name = 'loop'});
$db->do(q{DELETE FROM reel.programs WHERE name <> 'loop'});
$db->do('SELECT reel.schedule()');
$guide = guide();
unlike($guide, qr/PG-13/, 'a change of the schedule is in the next guide');
is(length(($guide =~ m{<desc>(long.*?\.\.\.)</desc>})[0]), 2000, 'a long description is cut');

$db->do(<<~'SQL');
    CREATE OR REPLACE FUNCTION reel.guide() RETURNS text RETURN pg_sleep(600)::text;
    DELETE FROM reel.programs;
    SELECT reel.schedule()
    SQL
ok(guide() eq $guide, 'while a guide is slow to make, the last one is served');

$played = frame_hashes($db->selectrow_array(q{SELECT url FROM reel.request('film')}));
is(scalar $played->{hashes}->@*, 125, 'and a request does not wait for it');

done_testing();
