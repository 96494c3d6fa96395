// A slow, lossy path between two network namespaces, for kernels that have no netem.
// usage: path NAMESPACE NAMESPACE ROUND_TRIP_MS MBIT_PER_S LOSS
// Each gets a device path0. Each direction has a queue of 100 ms, and drops what does not fit.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 4096, MTU = 1500 };
static const double QUEUE_SECONDS = 0.1;

static struct direction {
  struct packet { double due; int length; char bytes[MTU]; } packets[SLOTS];
  unsigned first, next;
  double busy_until;
} directions[2];

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int open_device(const char *namespace) {
  char name[256];
  snprintf(name, sizeof name, "/run/netns/%s", namespace);
  struct ifreq request = {.ifr_name = "path0", .ifr_flags = IFF_TUN | IFF_NO_PI};
  int device = -1;
  if (setns(open(name, O_RDONLY), CLONE_NEWNET) < 0 ||
      (device = open("/dev/net/tun", O_RDWR | O_NONBLOCK)) < 0 ||
      ioctl(device, TUNSETIFF, &request) < 0) {
    perror(namespace);
    exit(1);
  }
  return device;
}

int main(int count, char **words) {
  if (count != 6) return 2;
  struct pollfd devices[2] = {{open_device(words[1]), POLLIN}, {open_device(words[2]), POLLIN}};
  double delay = atof(words[3]) / 2e3, rate = atof(words[4]) * 1e6 / 8, loss = atof(words[5]);
  srand48(getpid());
  puts("ready");
  fflush(stdout);
  for (;;) {
    double wait = 1;
    for (int side = 0; side < 2; side++) {
      struct direction *way = &directions[side];
      for (;;) {
        struct packet *packet = &way->packets[way->next % SLOTS];
        if ((packet->length = read(devices[side].fd, packet->bytes, MTU)) <= 0) break;
        double time = now(), start = way->busy_until > time ? way->busy_until : time;
        if (drand48() < loss || start - time > QUEUE_SECONDS || way->next - way->first == SLOTS - 1) continue;
        way->busy_until = start + packet->length / rate;
        packet->due = way->busy_until + delay;
        way->next++;
      }
      for (; way->first != way->next; way->first++) {
        struct packet *packet = &way->packets[way->first % SLOTS];
        double left = packet->due - now();
        if (left > 0) {
          if (left < wait) wait = left;
          break;
        }
        // A device that is not up yet refuses it, which is a loss like any other.
        if (write(devices[!side].fd, packet->bytes, packet->length) < 0) continue;
      }
    }
    struct timespec timeout = {(time_t)wait, (long)((wait - (time_t)wait) * 1e9)};
    ppoll(devices, 2, &timeout, NULL);
  }
}
