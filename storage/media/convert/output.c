#include "storage/media/convert/output.h"

#include <errno.h>
#include <unistd.h>

#include "storage/media/convert/report.h"

void output_write(int descriptor, int64_t offset, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;)
    {
        ssize_t count =
            pwrite(descriptor, (const char *)bytes + done, size - done, offset + (int64_t)done);

        if (count >= 0)
            done += count;
        else if (errno != EINTR)
            fail_on_system("could not write the rendition: %m");
    }
    report_headway();
}

void output_empty(int descriptor)
{
    if (ftruncate(descriptor, 0) < 0)
        fail_on_system("could not write the rendition: %m");
}
