export const WINDOWS = Deno.build.os === "windows";
export const LINUX = Deno.build.os === "linux";
export const MACOS = Deno.build.os === "darwin";

/** Whether all of libc can be called. On Windows only its socket calls can, which go to Winsock. */
export const HAS_LIBC = LINUX || MACOS;

/** Whether to use epoll and the calls built on it. NETREX_PORTABLE=1 takes the paths of macOS. */
export const LINUX_PATHS = LINUX && Deno.env.get("NETREX_PORTABLE") !== "1";

/** Winsock comes from BSD, as macOS does, and has its numbers unless one is given. */
const pick = (linux: number, darwin: number, windows = darwin): number =>
  LINUX ? linux : WINDOWS ? windows : darwin;
/** Winsock's errors are BSD's, counted from 10000. */
const errno = (linux: number, darwin: number): number => pick(linux, darwin, 10_000 + darwin);

/** Numbers from the C headers, for 64-bit systems. Those with one value are shared, or Linux's. */
export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: pick(10, 30, 23),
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
  IP_UNICAST_IF: 31, // Windows
  IP_ADD_MEMBERSHIP: 12, // Windows
  IP_ADD_SOURCE_MEMBERSHIP: 15, // Windows
  IP_MULTICAST_IF: pick(32, 9),
  IP_MULTICAST_TTL: pick(33, 10),
  IP_MULTICAST_LOOP: pick(34, 11),
  IP_MULTICAST_ALL: 49,
  MCAST_JOIN_GROUP: pick(42, 80, 41),
  MCAST_JOIN_SOURCE_GROUP: pick(46, 82, 45),
  IPPROTO_IPV6: 41,
  IPV6_UNICAST_HOPS: pick(16, 4),
  IPV6_MULTICAST_IF: pick(17, 9),
  IPV6_MULTICAST_HOPS: pick(18, 10),
  IPV6_MULTICAST_LOOP: pick(19, 11),
  IPV6_V6ONLY: pick(26, 27),
  IPV6_MULTICAST_ALL: 29,
  IPV6_RECVPKTINFO: 49,
  IPV6_PKTINFO: 50,
  IPV6_TCLASS: pick(67, 36, 39),
  IPV6_BOUND_IF: 125, // macOS
  IPV6_UNICAST_IF: 31, // Windows
  IPV6_ADD_MEMBERSHIP: 12, // Windows
  IPPROTO_UDP: 17,
  UDP_SEGMENT: 103,
  IPPROTO_TCP: 6,
  TCP_NODELAY: 1,
  TCP_KEEPIDLE: pick(4, 0x10, 3),
  TCP_KEEPINTVL: pick(5, 0x101, 17),
  TCP_KEEPCNT: pick(6, 0x102, 16),
  TCP_INFO: 11,
  TCP_CLOSE: 7,
  SIOCOUTQ: 0x5411,
  SHUT_WR: 1,
  MSG_PEEK: 2,
  MSG_DONTWAIT: pick(0x40, 0x80, 0),
  O_NONBLOCK: pick(0x800, 4),
  O_CLOEXEC: pick(0x80000, 0x1000000),
  F_GETFL: 3,
  F_SETPIPE_SZ: 1031,
  RLIMIT_NOFILE: pick(7, 8),
  EINTR: 4,
  EIO: 5,
  ENXIO: 6,
  EINVAL: 22,
  EMSGSIZE: errno(90, 40),
  EAGAIN: errno(11, 35),
  EINPROGRESS: 115,
} as const;

export const ERRNO_NAMES: Record<number, string> = {
  2: "ENOENT",
  [C.EIO]: "EIO",
  [errno(13, 13)]: "EACCES",
  [errno(24, 24)]: "EMFILE",
  [errno(32, 32)]: "EPIPE",
  [C.EMSGSIZE]: "EMSGSIZE",
  [errno(97, 47)]: "EAFNOSUPPORT",
  [errno(98, 48)]: "EADDRINUSE",
  [errno(99, 49)]: "EADDRNOTAVAIL",
  [errno(101, 51)]: "ENETUNREACH",
  [errno(104, 54)]: "ECONNRESET",
  [errno(107, 57)]: "ENOTCONN",
  [errno(110, 60)]: "ETIMEDOUT",
  [errno(111, 61)]: "ECONNREFUSED",
  [errno(113, 65)]: "EHOSTUNREACH",
};
// Those of files and pipes, which are counted apart from Winsock's.
if (WINDOWS) {
  Object.assign(ERRNO_NAMES, {
    5: "EACCES",
    109: "EPIPE",
    232: "EPIPE",
    233: "EPIPE",
  });
}
