/* Shows, with nothing of netrex in it, where Wine differs from what Microsoft documents. */
#include <winsock2.h>
#include <ws2tcpip.h>
#include <stdio.h>

static const char *verdict(int worked) { return worked ? "accepted" : "refused"; }

static int claim_pipe(void) {
  DWORD mode = PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE;
  return CreateNamedPipeA("\\\\.\\pipe\\claimed", mode, 0, 255, 0, 0, 0, NULL) != INVALID_HANDLE_VALUE;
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
  return 0;
}
