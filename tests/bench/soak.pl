# Viewers of every kind come and go for half an hour, and the workers must not grow.
# DURATION (in seconds) changes the length of the run.
use v5.36;

use List::Util qw(sample sum);
use Reel::Bench qw(median);
use Reel::Channel;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Socket qw(MSG_DONTWAIT);
use Test::More;
use Time::HiRes qw(sleep time);

use constant { STEP_SECONDS => 0.05, SAMPLES => 30, MOST_GROWTH_KB => 512 };

my $seconds = $ENV{DURATION} || 1800;
my $node = start_node(
    'reel.grace_time' => '3 s',
    'reel.client_timeout' => '4 s',
    'reel.keep_history' => '1 min',
    'reel.console_token' => 'soak',
    log_statement => 'none'
);
my $db = connect_to($node);

add_disk($db);
add_tiny_profile($db);
add_colour($db, $_, seconds => 6) for qw(red green);
add_channel($db, 'one', ['red', 'green 1 4']);
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'red', '3 s')});
$db->do('SELECT reel.schedule()');

my %pid = map { $_ => worker_pid($node, $_) } qw(streamer conductor mover converter jukebox scribe);
my ($channel, $playlist) = map { address_of($db, 'one', $_) } qw(url hls_url);
my (@viewers, %statuses, %samples);

# PostgreSQL keeps the files of tables open in a bounded cache, which each vacuum stirs.
sub is_table ($link) { return (readlink($link) // '') =~ m{/pgdata/(?:base/\d+|global)/\d} }

sub descriptors ($role)
{
    return scalar grep { !is_table($_) } glob "/proc/$pid{$role}/fd/*";
}

# Shared buffers are left out, since a process is charged for each that it has ever touched. So
# is the pool, the one mapping with huge pages, which stays at its peak.
sub kilobytes ($role)
{
    my @mappings = split /^(?=[0-9a-f]+-)/m, read_file("/proc/$pid{$role}/smaps");

    return sum map { /^(?:Anonymous|Swap):\s*(\d+)/mg } grep { !/^VmFlags:.* hg\b/m } @mappings;
}

sub latest_segment ()
{
    my ($name) = watch($playlist)->take->body =~ /(\S+\.ts)\n\z/;
    return $playlist =~ s{[^/]+$}{$name // 'none'}er;
}

sub next_showing ()
{
    return value_of($db, q{SELECT url FROM reel.showings(now(), now() + '1 min') LIMIT 1 OFFSET 2});
}

sub cancelled_request ()
{
    my $request = request($db, 'green');
    my $viewer = watch($request->{url});

    $db->do('SELECT reel.cancel(?)', undef, $request->{id});
    return $viewer;
}

sub look_at_console ()
{
    my $path = sample(1, qw(/ /metrics /health /console/public.json /console/operator.json));

    return open_socket($channel)->put("GET $path HTTP/1.0\r\nAuthorization: Bearer soak\r\n\r\n");
}

my @arrivals = (
    (sub { watch($channel) }) x 4,
    (sub { watch(latest_segment(), '127.0.0.' . (2 + int rand 250)) }) x 4,
    (sub { watch(next_showing()) }) x 2,
    sub { watch(request($db, 'red')->{url}) },
    sub { watch(request($db, 'green')->{url} =~ s{\.ts$}{/0.ts}r) },
    \&cancelled_request,
    sub { watch(base_url($node) . sample(1, qw(/guide.xml /nothing))) },
    \&look_at_console,
    sub { open_socket($channel)->put(sample(1, 'GET /chan', 'PUT /recordings/1', "noise\r\n\r\n")) }
);

# Reads what has come, and says whether the viewer stays.
sub stays ($viewer)
{
    my $is_open = !defined recv($viewer->{socket}, my $bytes, 1 << 20, MSG_DONTWAIT);

    $viewer->{received} ||= $bytes;
    return 1 if ($is_open || length $bytes) && time < $viewer->{leaves};
    $statuses{ $viewer->hang_up->status // 'none' }++;
    return 0;
}

sub come_and_go ($until)
{
    while (time < $until)
    {
        push @viewers, sample(1, @arrivals)->();
        $viewers[-1]{leaves} = time + rand 12;
        @viewers = grep { stays($_) } @viewers;
        sleep STEP_SECONDS;
    }
}

sub take_sample ()
{
    push $samples{"$_, kB"}->@*, kilobytes($_) for keys %pid;
    push $samples{"$_, descriptors"}->@*, descriptors($_) - ($_ eq 'streamer' ? @viewers : 0)
        for keys %pid;
    push $samples{'pool, kB'}->@*, value_of($db, 'SELECT memory_used / 1024 FROM reel.server');
    push $samples{'events, rows'}->@*, value_of($db, 'SELECT count(*) FROM reel.events');
}

sub thirds ($name)
{
    my @left = $samples{$name}->@*;
    return map { median(splice @left, 0, SAMPLES / 3) } 1 .. 3;
}

srand 1998;
my $idle_descriptors = descriptors('streamer');
my $began = time;
for my $number (1 .. SAMPLES)
{
    come_and_go($began + $seconds * $number / SAMPLES);
    take_sample();
}
$_->hang_up for @viewers;

note sum(values %statuses), ' visits; by status: ',
    join ', ', map { "$_ $statuses{$_}" } sort keys %statuses;
note sprintf '%-24s %6d %6d %6d', $_, thirds($_) for sort keys %samples;
for my $role (sort keys %pid)
{
    my (undef, $middle, $last) = thirds("$role, kB");
    cmp_ok($last - $middle, '<=', MOST_GROWTH_KB, "the memory of the $role is flat");
    (undef, $middle, $last) = thirds("$role, descriptors");
    cmp_ok($last - $middle, '<=', 3, 'and so are its descriptors');
}
cmp_ok((thirds('pool, kB'))[2], '<=', 1.25 * (thirds('pool, kB'))[1], 'as is the use of the pool');
ok(wait_until('all are closed', sub { descriptors('streamer') <= $idle_descriptors }),
    'no socket outlasts the viewers');
cmp_ok($statuses{200}, '>', sum(values %statuses) / 2, 'most visits were served');

done_testing();
