/* The starter's net.h on standard input and output, so that a C router runs in memory.
 * A message is an interface, a length and a frame. Interface -1 says that the router is idle. */
#include "net.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>

struct interface interfaces[MAX_INTERFACES];
int interface_count;
struct route *routes;
size_t route_count;

static void get(void *into, size_t size)
{
    if (fread(into, 1, size, stdin) != size)
        exit(0);
}

void net_init(int argc, char **argv)
{
    int counts[2];
    get(counts, sizeof counts);
    for (; interface_count < counts[0]; interface_count++) {
        get(interfaces[interface_count].mac, 6);
        get(&interfaces[interface_count].ip, 8);
    }
    routes = malloc(sizeof *routes * (route_count = counts[1]));
    get(routes, sizeof *routes * route_count);
}

int net_receive(uint8_t frame[MAX_FRAME], size_t *length, int timeout_ms)
{
    int head[2] = {-1, 0};
    fwrite(head, sizeof head, 1, stdout);
    fflush(stdout);
    get(head, sizeof head);
    get(frame, *length = head[1]);
    /* SIGVTALRM ends an endless loop, and the test takes that for a hang. */
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_usec = 50000}, NULL);
    return head[0];
}

void net_send(int interface, const void *frame, size_t length)
{
    int head[2] = {interface, length};
    if (length < 14 || length > MAX_FRAME || interface < 0 || interface >= interface_count)
        return;
    fwrite(head, sizeof head, 1, stdout);
    fwrite(frame, 1, length, stdout);
    fflush(stdout);
}
