/* It is put before sr.c, so that VNS runs on standard input and output, on a virtual clock.
 * In poll() the router says that it is idle. It then reads the time, and whether a message follows. */
#include <arpa/inet.h>
#include <poll.h>
#include <time.h>
#include <unistd.h>

static struct timespec virtual_time;

static int poll_on_pipes(void)
{
    long long told[3];
    if (write(1, (char[8]){0}, 8) < 0 || read(0, told, sizeof told) != sizeof told)
        _exit(0);
    virtual_time = (struct timespec){told[0], told[1]};
    return told[2];
}

#define poll(...) poll_on_pipes()
#define clock_gettime(clock, into) (*(into) = virtual_time)
#define socket(...) 0
#define connect(...) 0
#define write(descriptor, ...) write(1, __VA_ARGS__)
