# The instruments that other tests trust can see a fault.
use v5.36;

use Reel::Host;
use Reel::Jobs;
use Reel::Test;
use Reel::Verdict;
use Test::More;

subtest broken_scripts_count_as_failures => sub {
    is(judge_tap("1..2\nok 1\nok 2\n")->{failed}, 0, 'a sound script passes');
    is(judge_tap("1..2\nok 1\nnot ok 2\n")->{failed}, 1, 'a failed test');
    is(judge_tap("1..2\nok 1\n")->{failed}, 1, 'an early end');
    is(judge_tap("ok 1\n")->{failed}, 1, 'no plan');
    is(judge_tap("1..0\n")->{failed}, 1, 'no tests');
    is(judge_tap("1..1\nok 1\n", 'exit code 1')->{failed}, 1, 'a bad exit after good tests');
    is_deeply(judge_tap("1..0 # SKIP no media\n")->{reasons}, ['no media'], 'a skip has a reason');
};

subtest a_hung_job_is_ended_with_its_daemons => sub {
    my $log = new_folder() . '/job';
    my $script = 'setsid sleep 60 & echo $!; sleep 60';
    my $job = { command => ['sh', '-c', $script], seconds => 2, log => $log };

    run_jobs(1, sub { }, $job);
    like($job->{problem}, qr/timed out/, 'it times out');
    ok(!kill(0, read_file("$log.out") + 0), 'its daemon is gone');
};

subtest frame_hashes_notice_a_lost_packet => sub {
    my $path = make_clip(name => 'clip.ts', seconds => 2);
    my $whole = frame_hashes($path);
    is(scalar $whole->{hashes}->@*, 50, 'two seconds are 50 frames');
    is_deeply($whole->{errors}, [], 'a whole file has no errors');

    my $bytes = read_file($path);
    substr $bytes, 10 * 188, 188, '';
    write_file($path, $bytes);
    like("@{ frame_hashes($path)->{errors} }", qr/Continuity check failed/, 'a damaged one has');
};

done_testing();
