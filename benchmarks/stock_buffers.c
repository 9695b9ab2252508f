/* Load this library with LD_PRELOAD. It limits a program's socket buffers as a kernel with default
 * settings would. 212992 is the default of net.core.rmem_max and net.core.wmem_max. The library is
 * needed because those two settings cannot be changed for a single namespace. */
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int sock, int level, int name, const void *value, socklen_t size)
{
    static const int stock = 212992;
    if (level == SOL_SOCKET && (name == SO_RCVBUF || name == SO_SNDBUF) && *(int *)value > stock)
        value = &stock;
    return syscall(SYS_setsockopt, sock, level, name, value, size);
}
