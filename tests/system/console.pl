# Chromium opens the console behind a proxy's prefix, as a visitor and then as the operator.
use v5.36;
use utf8;

use HTTP::Tiny;
use List::Util qw(uniq);
use Reel::Browser;
use Reel::Nginx;
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Reel::Viewer;
use Test::More;

use constant TOKEN => 'open+sesame';
use constant MARKUP => q{<img src=x onerror="alert('é')">&amp;};

my $node = start_node('reel.console_token' => TOKEN);
my $db = connect_to($node);
my $browser = Reel::Browser->new;
my $proxy = Reel::Nginx->new(server => "location /tv/ { proxy_pass ${\base_url($node)}/; }");
my $console = $proxy->url('tv/');

sub open_page ($tab)
{
    $browser->call(click => "nav >> text=$tab");
    $browser->shows(qq{nav [aria-current]:text("$tab")});
}

sub sign_in ($token)
{
    $browser->call(focus => '#token');
    $browser->call('keyboard.type', "$token\n");
}

wait_until(
    'the extension is found',
    sub {
        HTTP::Tiny->new(no_proxy => ['127.0.0.1'])->get("${console}console/public.json")->{success};
    }
);
$browser->call(goto => $console);
ok($browser->shows('h2:text("Nothing is on air")'), 'a new server has nothing on air');

add_disk($db);
add_small_profile($db, 'small', 96, 54);
ingest($db, make_small_clip(seconds => 8), 'news');
ingest($db, make_small_clip(seconds => 90, audio => undef), 'film');
ingest($db, make_small_clip(seconds => 2), 'archived');
$db->do(q{UPDATE reel.clips SET title = ? WHERE name = 'news'}, undef, "\e" . MARKUP . "\r\n\a!");
$db->do(<<~'SQL', undef, (MARKUP) x 2);
    INSERT INTO reel.programs (name, clip, period, description, private)
    VALUES (?, 'news', '10 s', ?, false), ('b', 'news', '20 s', NULL, false),
           ('c', 'news', '30 s', NULL, false), ('d', 'news', '7 s', NULL, false),
           ('secret', 'news', '60 s', NULL, true)
    SQL
$db->do(<<~'SQL');
    SELECT reel.schedule(), reel.make_rendition('news', 'small');
    INSERT INTO reel.channels (name, profile, filler) VALUES ('one', 'small', ARRAY[reel.cut('news')]);
    INSERT INTO reel.channel_items (channel, starts_at, parts, looped, until, title)
    VALUES ('one', now(), ARRAY[reel.cut('news')], true, now() + '10 min', 'Headlines');
    SELECT reel.share('film', bridge => '0', merge_policy => 'auto');
    SQL

# These two need a while to meet.
my $leader = request($db, 'film');
my $follower =
    request($db, 'film',
    start_at => value_of($db, 'SELECT to_timestamp(?)', $leader->{starts} + 3));
my @viewers = map { watch($_->{url}) } $leader, $follower;

add_embedded($db, 1);
archive($db, 'archived');
evict($db, 'archived');

subtest 'a visitor' => sub {
    ok($browser->shows('#caption h2:has-text("one")'), 'sees the channel appear');
    ok($browser->plays(2), 'and its time advance');
    like($browser->value_of('document.querySelector("video").src'), qr/^blob:/, 'by hls.js');
    is_deeply(
        [sort $browser->texts_of('.stations strong')->@*],
        [MARKUP, qw(b c d one)],
        'is shown the public programs, with markup as text'
    );

    open_page('Guide');
    $browser->call(click => 'text="2 min"');
    $browser->shows('[aria-current]:text("2 min")');
    is_deeply(
        [uniq $browser->texts_of('.timeline li b')->@*],
        ['Headlines', MARKUP . ' !'],
        'finds titles in the guide, without their control characters'
    );

    my $starts = $browser->value_of(<<~'JS');
        [...document.querySelectorAll(".row")].find((row) => row.querySelector("a").text === "c")
            .querySelector(".coming").title
        JS
    my $zone = $browser->value_of('Intl.DateTimeFormat().resolvedOptions().timeZone');

    ok(value_of($db, <<~'SQL', $starts, $zone), 'at the times of the showings') or diag $starts;
        SELECT count(*) FROM reel.showings(now() - interval '1 min', now() + '1 min')
        WHERE program = 'c' AND ? LIKE '%from ' || (starts_at AT TIME ZONE ?)::time || ' to %'
        SQL

    open_page('Operator');
    sign_in(TOKEN);
    ok($browser->shows('nav >> text=Disks'), 'and signs in');
};

subtest 'the operator' => sub {
    my $request = request($db, 'archived');

    ok($browser->shows(qq{tr:has-text("$request->{id}"):has-text("archived")}),
        'sees a new request');

    my $refused = request($db, 'news', deadline => value_of($db, q{SELECT now() + '0.9 s'}));

    ok($browser->shows(qq{h2:text("Rejected") + table :text("$refused->{reason}")}),
        'a rejection with its reason');

    open_page('Events');
    ok($browser->shows('tr:has-text("request.rejected"):has-text("no round")'), 'and its event');

    open_page('Jukeboxes');
    ok($browser->shows('.row:has-text("Robot 0") [title^="load REEL0001"]'), 'the robot at work');
    ok($browser->shows('.row:has-text("Drive") [title^="read archived"]'), 'the drive too');

    open_page('Disks');
    like(
        $browser->texts_of('.card:has(svg) .meter')->[0],
        qr/^Time in a round of 998 ms [\d.]*[1-9][\d.]* ms booked, [\d.]+ ms used$/,
        "the disk's time"
    );

    open_page('Now');
    $browser->call(fill => '#address', $request->{hls_url});
    $browser->call('keyboard.press', 'Enter');
    ok($browser->shows('h2:text("On demand")') && $browser->plays(1), 'and plays the request');
};

subtest 'the tree' => sub {
    open_page('Tree');

    # The weights above a leaf multiply to its period, and its edges are the digits of its slot.
    my $leaves = $browser->value_of(<<~'JS');
        [...document.querySelectorAll(".leaf b")].map((name) => {
            let [period, slot] = [1, 0];
            for (let li = name.closest("li"); li; li = li.parentNode.closest("li")) {
                const edge = li.querySelector(":scope > .edge");
                const weight = edge ? Number(li.parentNode.previousSibling.textContent) : 1;
                slot = slot * weight + Number(edge?.textContent ?? 0);
                period *= weight;
            }
            return `${name.textContent} ${period} ${slot}`;
        }).sort()
        JS

    is_deeply($leaves, rows_of($db, <<~'SQL'), 'has each program at its period and slot');
        SELECT program, seconds, extract(epoch FROM next_start)::bigint % seconds
        FROM reel.on_air, CAST(extract(epoch FROM period) AS int) AS seconds
        ORDER BY program COLLATE "C"
        SQL
};

subtest 'merging streams' => sub {
    open_page('Sharing');
    ok($browser->shows('td:has-text("2 viewers")'), 'come to be fed by one read');

    my ($first, $second) = $browser->value_of(<<~'JS')->@*;
        [...document.querySelectorAll(".courses g")].map((course) => ({
            start: course.firstChild.y1.baseVal.value,
            end: course.lastChild.cy.baseVal.value,
        }))
        JS
    my ($before, $after) = map { abs($first->{$_} - $second->{$_}) } qw(start end);

    cmp_ok($after, '<', 0.8 * $before, 'and their lines have drawn together');
};

subtest 'on a phone, by keyboard' => sub {
    my @tabs = $browser->texts_of('nav a')->@*;

    $browser->call(setViewportSize => { width => 340, height => 600 });
    $browser->call(focus => 'nav a');
    for my $tab (@tabs[1 .. $#tabs])
    {
        $browser->call('keyboard.press', $_) for qw(Tab Enter);
        ok(
            $browser->shows(qq{[aria-current]:focus:text("$tab")})
                && $browser->value_of('document.documentElement.scrollWidth') <= 340,
            "$tab opens, and fits"
        );
    }
};

$browser->call(goto => "$console#play=channels/1.m3u8");
$browser->plays(0.1);
is_deeply($browser->take_errors, [], 'no error was logged');

$node->stop;
ok($browser->shows('[role=alert]:has-text("how things stood")'), 'a lost connection is announced');
ok($browser->shows('.stations >> text=Headlines'), 'over what was last known');
$node->start;
ok($browser->shows('button:text("Live")'), 'and is made again');
wait_until('the player runs dry',
    sub { $browser->value_of('document.querySelector("video").readyState') < 3 });
ok($browser->plays(2), 'the channel plays on by itself');

open_page('Requests');
$browser->call(click => 'text=Sign out');
sign_in('wrong');
ok($browser->shows('text=refused that token'), 'a wrong token is refused');
is_deeply($browser->texts_of('#page *'), [], 'and opens nothing');

done_testing();
