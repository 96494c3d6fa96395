export const WINDOWS = Deno.build.os === "windows";
export const LINUX = Deno.build.os === "linux";

/** Whether libc can be called: everywhere but on Windows. */
export const HAS_LIBC = LINUX || Deno.build.os === "darwin";

/** Whether to use epoll and the calls built on it. NETREX_PORTABLE=1 takes the paths of macOS. */
export const LINUX_PATHS = LINUX && Deno.env.get("NETREX_PORTABLE") !== "1";

const pick = (linux: number, darwin: number): number => LINUX ? linux : darwin;

/** Numbers from the C headers, for 64-bit Linux and macOS. Bare ones are shared, or Linux's. */
export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: pick(10, 30),
  SOCK_STREAM: 1,
  SOCK_DGRAM: 2,
  SOL_SOCKET: pick(1, 0xffff),
  SO_REUSEADDR: pick(2, 4),
  SO_TYPE: pick(3, 0x1008),
  SO_ERROR: pick(4, 0x1007),
  SO_BROADCAST: pick(6, 0x20),
  SO_SNDBUF: pick(7, 0x1001),
  SO_RCVBUF: pick(8, 0x1002),
  SO_KEEPALIVE: pick(9, 8),
  SO_LINGER: pick(13, 0x80),
  SO_REUSEPORT: pick(15, 0x200),
  SO_BINDTODEVICE: 25,
  SO_PEERNAME: 28,
  SO_NWRITE: 0x1024, // macOS
  IPPROTO_IP: 0,
  IP_TOS: pick(1, 3),
  IP_TTL: pick(2, 4),
  IP_PKTINFO: 8,
  IP_BOUND_IF: 25, // macOS
  IP_MULTICAST_IF: pick(32, 9),
  IP_MULTICAST_TTL: pick(33, 10),
  IP_MULTICAST_LOOP: pick(34, 11),
  IP_MULTICAST_ALL: 49,
  MCAST_JOIN_GROUP: pick(42, 80),
  MCAST_JOIN_SOURCE_GROUP: pick(46, 82),
  IPPROTO_IPV6: 41,
  IPV6_UNICAST_HOPS: pick(16, 4),
  IPV6_MULTICAST_IF: pick(17, 9),
  IPV6_MULTICAST_HOPS: pick(18, 10),
  IPV6_MULTICAST_LOOP: pick(19, 11),
  IPV6_V6ONLY: pick(26, 27),
  IPV6_MULTICAST_ALL: 29,
  IPV6_RECVPKTINFO: 49,
  IPV6_PKTINFO: 50,
  IPV6_TCLASS: pick(67, 36),
  IPV6_BOUND_IF: 125, // macOS
  IPPROTO_UDP: 17,
  UDP_SEGMENT: 103,
  IPPROTO_TCP: 6,
  TCP_NODELAY: 1,
  TCP_KEEPIDLE: pick(4, 0x10),
  TCP_KEEPINTVL: pick(5, 0x101),
  TCP_KEEPCNT: pick(6, 0x102),
  TCP_INFO: 11,
  TCP_CLOSE: 7,
  SIOCOUTQ: 0x5411,
  SHUT_WR: 1,
  MSG_DONTWAIT: pick(0x40, 0x80),
  O_NONBLOCK: pick(0x800, 4),
  O_CLOEXEC: pick(0x80000, 0x1000000),
  F_GETFL: 3,
  F_SETPIPE_SZ: 1031,
  RLIMIT_NOFILE: pick(7, 8),
  EINTR: 4,
  EIO: 5,
  EINVAL: 22,
  EMSGSIZE: pick(90, 40),
  EAGAIN: pick(11, 35),
  EINPROGRESS: 115,
} as const;

export const ERRNO_NAMES: Record<number, string> = {
  13: "EACCES",
  24: "EMFILE",
  32: "EPIPE",
  [C.EMSGSIZE]: "EMSGSIZE",
  [pick(97, 47)]: "EAFNOSUPPORT",
  [pick(98, 48)]: "EADDRINUSE",
  [pick(99, 49)]: "EADDRNOTAVAIL",
  [pick(101, 51)]: "ENETUNREACH",
  [pick(104, 54)]: "ECONNRESET",
  [pick(107, 57)]: "ENOTCONN",
  [pick(110, 60)]: "ETIMEDOUT",
  [pick(111, 61)]: "ECONNREFUSED",
  [pick(113, 65)]: "EHOSTUNREACH",
};
