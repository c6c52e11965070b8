# An nginx on loopback with one server block, as a Reel::Daemon.
package Reel::Nginx;

use v5.36;

use parent 'Reel::Daemon';

use Reel::Host;
use Reel::Test;

# "server", "http" and "main" are directives for those contexts.
sub new ($class, %directives)
{
    my ($port, $folder) = (free_port(), new_folder());
    my $scratch = join ' ', map { "${_}_temp_path $_;" } qw(client_body fastcgi proxy scgi uwsgi);

    $_ //= '' for @directives{qw(main http)};
    write_file("$folder/nginx.conf", <<~"END");
        daemon off;
        master_process off;
        pid nginx.pid;
        $directives{main}
        events { worker_connections 8192; multi_accept on; }
        http {
            access_log off;
            keepalive_requests 1000000;
            $scratch
            $directives{http}
            server {
                listen 127.0.0.1:$port backlog=4096;
                $directives{server}
            }
        }
        END
    return $class->SUPER::new($port, qw(nginx -e stderr -c nginx.conf -p), $folder);
}

1;
