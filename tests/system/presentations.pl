# How a presentation is answered: whole or not at all, at once or after its renditions are made.
use v5.36;

use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node('reel.grace_time' => '2 min', 'reel.network_rate' => 1_000_000);
my $db = connect_to($node);

sub count_of ($table)
{
    return value_of($db, "SELECT count(*) FROM reel.$table");
}

sub answer_to ($request)
{
    return wait_for($db, <<~'SQL', $request->{id});
        SELECT concat_ws(': ', status, reason) FROM reel.requests
        WHERE id = ? AND status <> 'pending'
        SQL
}

sub events_of ($request)
{
    return join ' ', rows_of($db, <<~'SQL', $request->{id})->@*;
        SELECT substr(event, 9) FROM reel.events WHERE event ^@ 'request.' AND id = ? ORDER BY seq
        SQL
}

sub refuses_to_delete ($name, $clip, $request, $part)
{
    return fails_with(
        $db, $name, '55006',
        qr/^clip "$clip" is booked by request $request->{id}, as part $part$/,
        'DELETE FROM reel.clips WHERE name = ?', $clip
    );
}

add_disk($db);
add_small_profile($db, $_, 64, 36) for qw(tiny doomed);
ingest($db, make_small_clip(seconds => 2), $_) for qw(first second);
ingest($db, make_clip(seconds => 1, video => 'smptebars=size=48x36:rate=30'), 'odd');
ingest($db, make_clip(seconds => 1, video => undef), 'voice');
ingest($db, make_heavy_clip($_ * 1000, seconds => 2), "at $_ kb/s") for 200, 2000;

subtest 'errors name the part' => sub {
    my $request =
        q{SELECT reel.request(ARRAY[reel.cut('first'), (?, ?, ?, ?, ?, NULL)::reel.part])};

    for (
        ['42704', qr/"none" does not exist/, 'none', '0', undef],
        ['22023', qr/past the end/, 'second', '1 s', '9 s'],
        ['22023', qr/stop must come after/, 'second', '1 s', '0.5 s'],
        ['22023', qr/negative/, 'second', '-1 s', undef],
        ['22004', qr/null/, undef, undef, undef],
        ['22023', qr/no picture/, 'voice', '0', undef, 'first', '0'],
        ['22023', qr/no sound/, 'first', '0', undef, 'at 200 kb/s', '0']
        )
    {
        my ($state, $fault, @part) = @$_;
        fails_with($db, "$fault", $state, qr/^part 2 .*$fault/, $request, @part[0 .. 4]);
    }
    fails_with(
        $db, 'no parts', '22023',
        qr/at least one part/,
        q{SELECT reel.request('{}'::reel.part[])}
    );
    is(count_of('requests') + count_of('jobs'), 0, 'and leave nothing behind');
};

subtest 'admitted whole or not at all' => sub {
    my $light = q{reel.cut('at 200 kb/s')};
    my $refused = present($db, "$light, reel.cut('at 2000 kb/s', '1 s'), $light");

    like(answer_to($refused), qr/^rejected: not enough .*bandwidth/, 'one heavy part refuses all');
    is(count_of('reservations') + count_of('bookings'), 0, 'nothing is booked');

    my $accepted = present($db, "$light, $light");
    is($accepted->{status}, 'accepted', 'the rest fit, and need no conversion');
    $db->do('SELECT reel.cancel(?)', undef, $accepted->{id});
};

subtest 'pending' => sub {
    my $unlike = q{reel.cut('odd'), reel.cut('first', '1 s'), reel.cut('odd')};
    my $converter = wait_until('there is a converter', sub { worker_pid($node, 'converter') });

    kill STOP => $converter;
    my %requests =
        map { $_ => present($db, $unlike, q{profile => 'tiny'}) } qw(kept twin cancelled);
    $requests{hurried} = present($db, $unlike, q{profile => 'tiny', deadline => now() + '2 s'});
    $requests{failed} = present($db, $unlike, q{profile => 'doomed'});
    my %viewers = map { $_ => watch($requests{$_}{url}) } qw(kept cancelled hurried failed);

    is($requests{$_}{status}, 'pending', "the $_ one waits at first") for sort keys %requests;
    refuses_to_delete('its clips stay', 'first', $requests{kept}, 2);
    $db->do('SELECT reel.cancel(?)', undef, $requests{cancelled}{id});
    $db->do(q{SELECT reel.cancel_job(max(id)) FROM reel.jobs WHERE profile = 'doomed'});
    is(
        answer_to($requests{hurried}),
        'rejected: its renditions were not made in time',
        'a deadline'
    );
    like(answer_to($requests{failed}), qr/^failed: part 2: job \d+ was cancelled/, 'a lost job');
    is($viewers{$_}->take->status, 404, "the $_ one's viewer is let go")
        for qw(cancelled hurried failed);
    kill CONT => $converter;

    my $played = decode($viewers{kept}->take->body);
    is_deeply([scalar $played->{pictures}->@*, time_faults($played)], [75, []], 'one sees it all');
    outcome_of($db, $requests{kept});
    is(events_of($requests{kept}), 'pending accepted playing finished', 'each step is announced');
    is(answer_to($requests{twin}), 'accepted', 'another that waited for the same is accepted');
    is(answer_to($requests{cancelled}), 'cancelled', 'a cancelled one stays so');
    is(present($db, $unlike, q{profile => 'tiny'})->{status},
        'accepted', 'a later one need not wait');
    is(count_of("$_ WHERE profile = 'tiny'"), 2, "two clips took two $_") for qw(jobs renditions);
    $db->do('SELECT reel.cancel(id) FROM reel.requests');
};

subtest 'booked clips stay' => sub {
    my $request = present($db,
        q{reel.cut('first'), reel.cut('odd'), reel.dub(reel.cut('second'), reel.cut('voice'))});

    is(answer_to($request), 'accepted', 'it is accepted');
    refuses_to_delete('a cut', 'odd', $request, 2);
    refuses_to_delete(q{a dub's picture}, 'second', $request, 3);
    refuses_to_delete(q{a dub's sound}, 'voice', $request, 3);
    $db->do('SELECT reel.cancel(?)', undef, $request->{id});
    is($db->do(q{DELETE FROM reel.clips WHERE name IN ('odd', 'second', 'voice')}),
        3, 'until it is cancelled');
};

done_testing();
