/* Shows, with nothing of netrex in it, where Wine differs from what Microsoft documents. */
#include <winsock2.h>
#include <ws2tcpip.h>
#include <stdio.h>

static const char *verdict(int worked) { return worked ? "accepted" : "refused"; }

static int claim_pipe(void) {
  DWORD mode = PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE;
  return CreateNamedPipeA("\\\\.\\pipe\\claimed", mode, 0, 255, 0, 0, 0, NULL) != INVALID_HANDLE_VALUE;
}

/* Sends more than the kernel takes, and has the other end half-close before it reads. */
static int arrives_whole(void) {
  static char bytes[32 << 20];
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  int size = sizeof address;
  SOCKET listener = socket(AF_INET, SOCK_STREAM, 0), sender = socket(AF_INET, SOCK_STREAM, 0);
  bind(listener, (void *)&address, size);
  listen(listener, 1);
  getsockname(listener, (void *)&address, &size);
  connect(sender, (void *)&address, size);
  SOCKET reader = accept(listener, NULL, NULL);
  ioctlsocket(sender, FIONBIO, &(u_long){1});
  int missing = send(sender, bytes, sizeof bytes, 0);
  shutdown(reader, SD_SEND);
  WSAPoll(&(WSAPOLLFD){sender, POLLIN}, 1, -1);
  shutdown(sender, SD_SEND);
  for (int count; (count = recv(reader, bytes, sizeof bytes, 0)) > 0;) missing -= count;
  return missing == 0;
}

/* Sends to a closed port, waits to be woken as an event loop would, and then receives. */
static int hears_of_closed_port(void) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  int size = sizeof address;
  SOCKET gone = socket(AF_INET, SOCK_DGRAM, 0), client = socket(AF_INET, SOCK_DGRAM, 0);
  bind(gone, (void *)&address, size);
  getsockname(gone, (void *)&address, &size);
  connect(client, (void *)&address, size);
  closesocket(gone);
  ioctlsocket(client, FIONBIO, &(u_long){1});
  char byte = 0;
  /* After a single datagram, Wine may never wake the poll. */
  for (int sent = 0; sent < 50; sent++) {
    send(client, &byte, 1, 0);
    if (WSAPoll(&(WSAPOLLFD){client, POLLIN}, 1, 100) != 0) break;
  }
  return recv(client, &byte, 1, 0) < 0 && WSAGetLastError() != WSAEWOULDBLOCK;
}

int main(void) {
  /* With this flag, only the first instance should be made. */
  if (!claim_pipe()) return 1;
  printf("a second first instance: %s\n", verdict(claim_pipe()));

  /* IPV6_UNICAST_IF should take its index in host order, unlike IP_UNICAST_IF. */
  WSADATA data;
  WSAStartup(MAKEWORD(2, 2), &data);
  SOCKET udp = socket(AF_INET6, SOCK_DGRAM, 0);
  DWORD orders[] = {1, htonl(1)};
  for (int at = 0; at < 2; at++) {
    int result = setsockopt(udp, IPPROTO_IPV6, IPV6_UNICAST_IF, (char *)&orders[at], sizeof(DWORD));
    printf("an index in %s order: %s\n", at ? "network" : "host", verdict(result == 0));
  }

  /* A half-close should leave the other direction alone. */
  printf("what was sent before the peer's end: %s\n", arrives_whole() ? "whole" : "cut");

  /* The receive should fail with WSAECONNRESET. Told to try again, Deno does so without end. */
  printf("a closed UDP port: %s\n", hears_of_closed_port() ? "reported" : "would block");
  return 0;
}
