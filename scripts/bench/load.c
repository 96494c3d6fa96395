// The benchmark's servers and clients, in C so that they are never what is being measured.
// Everything is on 127.0.0.1. A server prints its port, and a client prints its figures on one line.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <time.h>
#include <unistd.h>

enum { IN_FLIGHT = 32, DATAGRAM = 1200, MESSAGE = 64, MAX_SAMPLES = 1 << 20, PATIENCE_MS = 20000 };
static char buffer[1 << 20];

static long must(long result, const char *what) {
  if (result >= 0) return result;
  perror(what);
  exit(1);
}

static void require(int holds, const char *complaint) {
  if (holds) return;
  fprintf(stderr, "%s\n", complaint);
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static struct sockaddr_in loopback(int port) {
  return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
}

static int open_socket(int type) {
  int fd = must(socket(AF_INET, type, 0), "socket"), on = 1;
  if (type == SOCK_STREAM) setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  return fd;
}

static int dial(int type, int port) {
  int fd = open_socket(type);
  struct sockaddr_in address = loopback(port);
  struct timeval patience = {PATIENCE_MS / 1000, 0};
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  must(connect(fd, (void *)&address, sizeof address), "connect");
  return fd;
}

static int serve(int type) {
  int fd = open_socket(type);
  struct sockaddr_in address = loopback(0);
  socklen_t length = sizeof address;
  must(bind(fd, (void *)&address, length), "bind");
  if (type == SOCK_STREAM) must(listen(fd, 4096), "listen");
  getsockname(fd, (void *)&address, &length);
  printf("%d\n", ntohs(address.sin_port));
  fflush(stdout);
  return fd;
}

static void watch(int epoll, int fd) {
  struct epoll_event event = {EPOLLIN, {.fd = fd}};
  must(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event), "epoll_ctl");
}

// Sends one message on `out` and waits for all of it on `in`.
static void exchange(int out, int in) {
  must(write(out, buffer, MESSAGE), "write");
  require(recv(in, buffer, MESSAGE, MSG_WAITALL) == MESSAGE, "a message did not arrive");
}

static void tcp_echo(void) {
  int listener = serve(SOCK_STREAM), epoll = epoll_create1(0);
  struct epoll_event events[64];
  watch(epoll, listener);
  for (;;) {
    for (int left = epoll_wait(epoll, events, 64, -1); left-- > 0;) {
      int fd = events[left].data.fd;
      if (fd == listener) {
        watch(epoll, must(accept(fd, 0, 0), "accept"));
        continue;
      }
      long count = read(fd, buffer, sizeof buffer);
      if (count <= 0 || write(fd, buffer, count) != count) close(fd);
    }
  }
}

// Takes one stream at a time, and discards it without copying.
static void tcp_sink(void) {
  for (int listener = serve(SOCK_STREAM);;) {
    int fd = must(accept(listener, 0, 0), "accept");
    long total = 0;
    for (long count; (count = recv(fd, buffer, sizeof buffer, MSG_TRUNC)) > 0;) total += count;
    send(fd, &total, sizeof total, 0);
    close(fd);
  }
}

// Sends to a sink without copying. Prints the bytes, which the sink must confirm, and the seconds.
static void stream(int port, double seconds) {
  int fd = dial(SOCK_STREAM, port), file = must(memfd_create("stream", 0), "memfd_create");
  must(write(file, buffer, sizeof buffer), "write");
  long sent = 0, arrived = 0;
  double start = now();
  while (now() - start < seconds) sent += must(sendfile(fd, file, &(off_t){0}, sizeof buffer), "sendfile");
  shutdown(fd, SHUT_WR);
  recv(fd, &arrived, sizeof arrived, MSG_WAITALL);
  require(arrived == sent, "the stream did not arrive whole");
  printf("%ld %f\n", sent, now() - start);
}

static struct mmsghdr messages[IN_FLIGHT];

static void prepare_messages(int named) {
  static struct iovec vectors[IN_FLIGHT];
  static struct sockaddr_in names[IN_FLIGHT];
  for (int at = 0; at < IN_FLIGHT; at++) {
    vectors[at] = (struct iovec){buffer + at * DATAGRAM, DATAGRAM};
    messages[at].msg_hdr = (struct msghdr){
        named ? &names[at] : 0, named ? sizeof names[at] : 0, &vectors[at], 1, 0, 0, 0};
  }
}

static void udp_echo(void) {
  int fd = serve(SOCK_DGRAM);
  for (;;) {
    prepare_messages(1);
    int count = must(recvmmsg(fd, messages, IN_FLIGHT, MSG_WAITFORONE, 0), "recvmmsg");
    for (int at = 0; at < count; at++) messages[at].msg_hdr.msg_iov->iov_len = messages[at].msg_len;
    sendmmsg(fd, messages, count, 0);
  }
}

// Replies a second. After 20 ms of silence, what was in flight counts as lost and is sent anew.
static void udp_load(int port, double seconds) {
  struct pollfd ready = {dial(SOCK_DGRAM, port), POLLIN, 0};
  long replies = 0;
  prepare_messages(0);
  exchange(ready.fd, ready.fd);
  double start = now();
  for (int owed = IN_FLIGHT; now() - start < seconds;) {
    must(sendmmsg(ready.fd, messages, owed, 0), "sendmmsg");
    if (poll(&ready, 1, 20) == 0) owed = IN_FLIGHT;
    else replies += owed = must(recvmmsg(ready.fd, messages, IN_FLIGHT, MSG_DONTWAIT, 0), "recvmmsg");
  }
  printf("%f\n", replies / (now() - start));
  // A reply to a closed port would end socat, whose CPU time is yet to be read.
  while (poll(&ready, 1, 20) > 0) recv(ready.fd, buffer, DATAGRAM, 0);
}

static int ascending(const void *a, const void *b) {
  return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

// Round trips a second, and the 99th percentile in microseconds.
static void round_trips(int port, double seconds) {
  static double samples[MAX_SAMPLES];
  int fd = dial(SOCK_STREAM, port), count = 0;
  double start = now(), last = start;
  while (last - start < seconds && count < MAX_SAMPLES) {
    exchange(fd, fd);
    double time = now();
    samples[count++] = time - last;
    last = time;
  }
  qsort(samples, count, sizeof *samples, ascending);
  printf("%f %f\n", count / (last - start), samples[count * 99 / 100] * 1e6);
}

// HTTP requests a second on one connection, to a server whose every body is "ok!".
static void http_requests(int port, double seconds) {
  static const char request[] = "GET /orders/17?full=1 HTTP/1.1\r\nHost: localhost\r\n"
                                "User-Agent: load\r\nAccept: */*\r\n\r\n";
  int fd = dial(SOCK_STREAM, port);
  long count = 0;
  double start = now();
  for (; now() - start < seconds; count++) {
    must(write(fd, request, sizeof request - 1), "write");
    long size;
    do require((size = read(fd, buffer, sizeof buffer)) > 0, "a reply did not arrive");
    while (buffer[size - 1] != '!');
  }
  printf("%f\n", count / (now() - start));
}

// Connections a second, one at a time, each with one round trip.
static void connections(int port, double seconds) {
  long count = 0;
  double start = now();
  for (; now() - start < seconds; count++) {
    int fd = dial(SOCK_STREAM, port);
    exchange(fd, fd);
    close(fd);
  }
  printf("%f\n", count / (now() - start));
}

// Bytes a second that reach the readers of a hub, all added up.
static void hub(int port, int readers, long size) {
  int epoll = epoll_create1(0), sender = dial(SOCK_STREAM, port);
  for (int at = 0; at < readers; at++) {
    int reader = dial(SOCK_STREAM, port);
    // Once the sender hears it, it has joined. The readers before it hear it too.
    exchange(reader, sender);
    watch(epoll, reader);
  }
  long expected = size * readers + (long)MESSAGE * readers * (readers - 1) / 2;
  struct epoll_event events[64];
  double start = now();
  if (fork() == 0) {
    for (long left = size; left > 0;) {
      left -= must(write(sender, buffer, left < (long)sizeof buffer ? left : (long)sizeof buffer), "write");
    }
    _exit(0);
  }
  while (expected > 0) {
    int left = epoll_wait(epoll, events, 64, PATIENCE_MS);
    require(left > 0, "the hub stopped delivering");
    while (left-- > 0) {
      // MSG_TRUNC discards without copying, which keeps fifty readers cheap.
      long count = recv(events[left].data.fd, buffer, sizeof buffer, MSG_TRUNC);
      require(count > 0, "the hub closed a reader");
      expected -= count;
    }
  }
  printf("%f\n", size * readers / (now() - start));
}

// Opens `count` peers and proves each with a message, prints the seconds, and holds them until
// stdin ends. With `other_port`, each message must come out of a second connection to that port.
static void hold(int type, int count, int port, int other_port) {
  double start = now();
  for (int at = 0; at < count; at++) {
    int fd = dial(type, port);
    exchange(fd, other_port ? dial(type, other_port) : fd);
  }
  printf("%f\n", now() - start);
  fflush(stdout);
  while (read(0, buffer, 1) > 0) {}
}

int main(int argc, char **argv) {
  struct rlimit files;
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  signal(SIGPIPE, SIG_IGN);
  double values[3] = {0};
  for (int at = 2; at < argc && at < 5; at++) values[at - 2] = atof(argv[at]);
  const char *mode = argc > 1 ? argv[1] : "";

  if (!strcmp(mode, "tcp-echo")) tcp_echo();
  else if (!strcmp(mode, "tcp-sink")) tcp_sink();
  else if (!strcmp(mode, "stream")) stream(values[0], values[1]);
  else if (!strcmp(mode, "udp-echo")) udp_echo();
  else if (!strcmp(mode, "udp-load")) udp_load(values[0], values[1]);
  else if (!strcmp(mode, "round-trips")) round_trips(values[0], values[1]);
  else if (!strcmp(mode, "http-requests")) http_requests(values[0], values[1]);
  else if (!strcmp(mode, "connections")) connections(values[0], values[1]);
  else if (!strcmp(mode, "hub")) hub(values[0], values[1], values[2]);
  else if (!strcmp(mode, "hold-tcp")) hold(SOCK_STREAM, values[0], values[1], values[2]);
  else if (!strcmp(mode, "hold-udp")) hold(SOCK_DGRAM, values[0], values[1], 0);
  else require(0, "unknown mode");
}
