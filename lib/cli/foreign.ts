// Other tools' flags and addresses, and what to write here instead.
import { UsageError } from "../base/errors.ts";

/** The flags of netcat, ncat and bore that go by another name here. */
export const RENAMED: Record<string, string> = {
  "-I": "--rb",
  "-M": "--ttl",
  "-O": "--sb",
  "-P": "--proxy",
  "-T": "--tos",
  "-t": "--telnet",
  "-W": "--max-reads",
  "--allowfile": "--allow",
  "--append-output": "--trace-append",
  "--chat": "--broker",
  "--delay": "--pace",
  "--denyfile": "--deny",
  "--hex-dump": "--trace",
  "--idle-timeout": "-w",
  "--max-conns": "-m",
  "--nodns": "-n",
  "--secret": "--token-file",
  "--sh-exec": "-e",
  "--ssl-alpn": "--alpn",
  "--ssl-cert": "--cert",
  "--ssl-key": "--key",
  "--ssl-servername": "--sni",
  "--ssl-trustfile": "--ca",
  "--to": "--via",
  "--unixsock": "-U",
};

/** Those that have no flag to stand for them. */
export const ADVICE: Record<string, string> = {
  "--proxy-auth": "put the login in the proxy's URL: --proxy http://USER:PASSWORD@HOST:PORT",
  "--proxy-dns": "names are always looked up by the proxy",
  "--ssl-verify": "certificates are verified unless --insecure is given",
};

/** Each is no host name that anyone has, or is no HOST:PORT at all. */
const SOCAT_ADDRESSES: readonly (readonly [RegExp, string])[] = [
  [/^tcp[46]?-l(isten)?:/i, "-l PORT, or forward PORT TARGET"],
  [/^udp[46]?-(l|listen|recv|recvfrom):/i, "-l udp://PORT"],
  [/^(open)?ssl-l(isten)?:/i, "-l tls://PORT"],
  [/^(unix|abstract)-(l|listen):/i, "-l unix:PATH"],
  [/^(unix|abstract)-(connect|client):/i, "unix:PATH"],
  [/^tcp[46]?(-connect)?:(?!\/\/).+:/i, "HOST:PORT"],
  [/^udp[46]?(-[a-z]+)?:(?!\/\/).+:/i, "udp://HOST:PORT"],
  [/^(open)?ssl(-connect)?:(?!\/\/).+:/i, "tls://HOST:PORT"],
  [/^(proxy|socks4a?|socks5):(?!\/\/).+:.+:/i, "--proxy URL HOST:PORT"],
  [/^(EXEC|SYSTEM):(?!\d+$)|^system:.*[ /]/, "-e COMMAND, or join with exec:COMMAND"],
  [/^(OPEN|FILE|CREATE|GOPEN|PIPE):(?!\d+$)|^(g?open|create):.*[./]/, "join with file:PATH"],
  [/^PTY$|^pty,|^PTY,/, "join with pty:LINK"],
];

export function refuseSocatAddress(word: string | undefined): void {
  const advice = word && SOCAT_ADDRESSES.find(([pattern]) => pattern.test(word))?.[1];
  if (!advice) return;
  const keyword = word.split(/[:,]/)[0];
  throw new UsageError(
    `${keyword} is socat's; write ${advice}, or run the line with: netrex as socat ...`,
  );
}
