#include <string.h>

#include "storage/disk/mix.h"

void mix_add(Mix *mix, StreamClass added)
{
    StreamClass *place = mix->classes;
    StreamClass *end = mix->classes + mix->class_count;

    if (added.streams == 0)
        return;
    while (place < end && place->rate > added.rate)
        place++;
    if (place == end || place->rate != added.rate)
    {
        memmove(place + 1, place, (end - place) * sizeof(StreamClass));
        *place = (StreamClass){0, added.rate};
        mix->class_count++;
    }
    place->streams += added.streams;
    mix->streams += added.streams;
}

Mix mix_scaled(const Mix *mix, int32_t streams)
{
    Mix scaled = {0};
    int64_t as_fast = 0;

    for (int32_t i = 0; i < mix->class_count; i++)
    {
        int32_t wanted;

        as_fast += mix->classes[i].streams;
        wanted = (int32_t)((as_fast * streams + mix->streams - 1) / mix->streams);
        mix_add(&scaled, (StreamClass){wanted - scaled.streams, mix->classes[i].rate});
    }
    return scaled;
}

double mix_rate(const Mix *mix)
{
    double rate = 0;

    for (int32_t i = 0; i < mix->class_count; i++)
        rate += (double)mix->classes[i].streams * (double)mix->classes[i].rate;
    return rate;
}
