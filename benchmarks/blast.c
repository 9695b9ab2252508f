/* Usage: blast IFACE FILE SECONDS
 * This program sends the 60-byte frames in FILE again and again, as fast as it can. */
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static char frames[100000][60];

int main(int argc, char **argv)
{
    FILE *file = argc == 4 ? fopen(argv[2], "rb") : NULL;
    size_t count = file ? fread(frames, 60, 100000, file) : 0;
    int sock = socket(AF_PACKET, SOCK_RAW, 0);
    struct sockaddr_ll link = {.sll_family = AF_PACKET, .sll_ifindex = if_nametoindex(argv[1])};
    if (!count || bind(sock, (struct sockaddr *)&link, sizeof link) < 0)
        return 1;
    alarm(atoi(argv[3]));
    for (size_t sent = 0; sent < 100000000; sent++)
        send(sock, frames[sent % count], 60, 0);
    return 0;
}
