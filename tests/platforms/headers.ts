// The numbers and layouts in lib/os, against each system's own headers. For macOS, which cannot be
// run here, they are Apple's published ones, as Zig carries them.
import { assert, assertEquals } from "@std/assert";
import { ROOT, type Scope, test } from "../support/scope.ts";

const options = { needs: ["zig"], timeout: 180_000 };

/** What platform.ts holds when it believes itself to be on `os`. */
async function tablesFor(os: string) {
  const source = Deno.readTextFileSync(`${ROOT}lib/os/platform.ts`)
    .replaceAll("Deno.build.os", JSON.stringify(os));
  return await import(`data:application/typescript,${encodeURIComponent(source)}`);
}

/** Compiles a claim for each number that the headers have. Gives the names that they have not. */
async function compileClaims(
  t: Scope,
  compiler: string[],
  opening: string,
  numbers: [name: string, value: number][],
  layouts: string[],
) {
  const claims = [
    ...numbers.map(([name, value]) =>
      `#ifdef ${name}\nCLAIM(${name} == ${value});\n#else\n#pragma message "lacks ${name}."\n#endif`
    ),
    ...layouts.map((claim) => `CLAIM(${claim});`),
  ];
  const file = t.file(
    "claims.c",
    `#include <stddef.h>\n${opening}\n#define CLAIM(claim) _Static_assert(claim, #claim)
     #define AT(type, field) offsetof(struct type, field)\n${claims.join("\n")}\n`,
  );
  const env = { ZIG_GLOBAL_CACHE_DIR: t.path("cache"), ZIG_LOCAL_CACHE_DIR: t.path("cache") };
  const { code, stderr } = await t.spawn([...compiler, "-c", file, "-o", t.path("claims.o")], {
    env,
  })
    .exit();
  assertEquals(stderr.split("\n").filter((line) => line.includes("error")), []);
  assertEquals(code, 0);
  return new Set([...stderr.matchAll(/lacks (\w+)\./g)].map(([, name]) => name));
}

const include = (names: string) =>
  names.split(" ").map((name) => `#include <${name}.h>`).join("\n");
const errorsOf = (names: Record<number, string>, prefix = "") =>
  Object.entries(names).map(([value, name]): [string, number] => [prefix + name, Number(value)]);

/** The names that platform.ts gives a number for on that system. */
function mustHave(os: "Linux" | "macOS" | "Windows"): string[] {
  const source = Deno.readTextFileSync(`${ROOT}lib/os/platform.ts`);
  return [...source.matchAll(new RegExp(`^  (\\w+): (?:pick\\(|errno\\(|.*// ${os}$)`, "gm"))]
    .map(([, name]) => name);
}

const ADDRESSES = [
  "sizeof(struct sockaddr_in) == 16 && AT(sockaddr_in, sin_port) == 2",
  "AT(sockaddr_in, sin_addr) == 4",
  "sizeof(struct sockaddr_in6) == 28 && AT(sockaddr_in6, sin6_addr) == 8",
  "AT(sockaddr_in6, sin6_scope_id) == 24",
];
const groupRequests = (start: number) => [
  `AT(group_req, gr_group) == ${start} && sizeof(struct group_req) == ${start + 128}`,
  `AT(group_source_req, gsr_source) == ${start + 128}`,
  `sizeof(struct group_source_req) == ${start + 256}`,
];

for (const arch of ["aarch64", "x86_64"]) {
  test(`the numbers and layouts for macOS on ${arch} are Apple's`, options, async (t) => {
    const { C, ERRNO_NAMES } = await tablesFor("darwin");
    const opening = "#define __APPLE_USE_RFC_3542\n" +
      include(
        "errno fcntl signal limits sys/ioctl sys/resource sys/socket sys/un netinet/in netinet/tcp",
      ) + "\n#define TCP_KEEPIDLE TCP_KEEPALIVE";
    // Apple has these names too, with other numbers. Only the Linux code uses them.
    const linuxOnly = /^(IP_PKTINFO|IPV6_(RECV)?PKTINFO|EINPROGRESS|SO_BINDTODEVICE)$/;
    const windowsOnly = /_UNICAST_IF|_MEMBERSHIP/;
    const lacking = await compileClaims(
      t,
      ["zig", "cc", "-target", `${arch}-macos`],
      opening,
      [...Object.entries<number>(C), ...errorsOf(ERRNO_NAMES)]
        .filter(([name]) => !linuxOnly.test(name) && !windowsOnly.test(name)),
      [
        ...ADDRESSES,
        ...groupRequests(4),
        "AT(sockaddr_in, sin_len) == 0 && AT(sockaddr_in, sin_family) == 1",
        "AT(sockaddr_un, sun_path) == 2 && sizeof(struct sockaddr_un) == 106",
        "sizeof(struct ip_mreqn) == 12 && AT(ip_mreqn, imr_ifindex) == 8",
        "sizeof(struct linger) == 8 && sizeof(struct rlimit) == 16 && OPEN_MAX == 10240",
        "sizeof(struct sigaction) <= 256 && AT(sigaction, sa_handler) == 0",
        "SIGHUP == 1 && SIGINT == 2 && SIGQUIT == 3 && SIGPIPE == 13 && SIGTERM == 15",
        "SIGTTIN == 21 && EBADF == 9 && ENOENT == 2",
      ],
    );
    assert(mustHave("macOS").length > 25);
    assertEquals(mustHave("macOS").filter((name) => lacking.has(name)), []);
  });
}

test("the numbers and layouts for Windows are those of its headers", options, async (t) => {
  const { C, ERRNO_NAMES } = await tablesFor("windows");
  const isSockets = /^(AF|SOCK|SOL?|IP|IPV6|MCAST|TCP)_/;
  const linuxOnly = /PKTINFO|REUSEPORT|^TCP_(INFO|CLOSE)$/;
  const numbers = Object.entries<number>(C)
    .filter(([name]) => isSockets.test(name) && !linuxOnly.test(name));
  const errors = errorsOf(ERRNO_NAMES, "WSA").filter(([, value]) => value > 10_000);
  const lacking = await compileClaims(
    t,
    ["zig", "cc", "-target", "x86_64-windows-gnu"],
    include("winsock2 ws2tcpip mstcpip windows winternl"),
    [...numbers, ...errors, ["WSAEWOULDBLOCK", C.EAGAIN]],
    [
      ...ADDRESSES,
      ...groupRequests(8),
      "AT(sockaddr_in, sin_family) == 0 && sizeof(struct linger) == 4 && sizeof(WSADATA) == 408",
      "sizeof(struct ip_mreq) == 8 && sizeof(struct ipv6_mreq) == 20",
      "AT(ip_mreq_source, imr_sourceaddr) == 4 && AT(ip_mreq_source, imr_interface) == 8",
      "sizeof(OVERLAPPED) == 32 && sizeof(SECURITY_ATTRIBUTES) == 24",
      "sizeof(JOBOBJECT_EXTENDED_LIMIT_INFORMATION) == 36 * 4",
      "offsetof(JOBOBJECT_BASIC_LIMIT_INFORMATION, LimitFlags) == 4 * 4",
      "sizeof(PUBLIC_OBJECT_BASIC_INFORMATION) == 14 * 4",
    ],
  );
  assertEquals(mustHave("Windows").filter((name) => lacking.has(name)), []);
});

// QEMU cannot run the multicast code, and translates some layouts without a word.
test("the numbers and layouts for Linux on arm64 are glibc's", options, async (t) => {
  const { C, ERRNO_NAMES } = await tablesFor("linux");
  const opening = "#define _GNU_SOURCE\n" + include(
    "errno fcntl sys/epoll sys/ioctl sys/resource sys/socket netinet/in netinet/tcp netinet/udp linux/sockios",
  );
  const windowsOnly = /_UNICAST_IF|_MEMBERSHIP/;
  const lacking = await compileClaims(
    t,
    ["zig", "cc", "-target", "aarch64-linux-gnu"],
    opening,
    [...Object.entries<number>(C), ...errorsOf(ERRNO_NAMES)].filter(([name]) =>
      !windowsOnly.test(name)
    ),
    [
      ...ADDRESSES,
      ...groupRequests(8),
      "sizeof(struct ip_mreqn) == 12 && AT(ip_mreqn, imr_ifindex) == 8",
      "sizeof(struct epoll_event) == 16 && AT(epoll_event, data) == 8",
    ],
  );
  assertEquals(mustHave("Linux").filter((name) => lacking.has(name)), []);
});
