// deno-fmt-ignore-file
// Written by `deno task docs`, from the option tables.

export interface CheckFlags {
  /** `--from FILE`: Read targets from a file or env:NAME, one a line with its own flags */
  from?: string | ReadonlyArray<string>;
  /** `--unix-socket PATH`: Send HTTP or gRPC requests to this socket file */
  unixSocket?: string;
  /** `--start COMMAND`: Start this server first, and stop it at the end */
  start?: string | ReadonlyArray<string>;
  /** `--wait T`: Keep trying for T, or forever (default: one try, or 1m with --start) */
  wait?: string;
  /** `--delay T`: Let T pass before the first try and the --wait */
  delay?: string;
  /** `--interval T`: Start a try every T (default: 100ms with --wait, no pause with --count) */
  interval?: string;
  /** `--timeout T`: Give up one try after T (default: 5s) */
  timeout?: string;
  /** `--closed`: Pass when the target is down */
  closed?: boolean;
  /** `--any`: Pass as soon as one target passes */
  any?: boolean;
  /** `--send TEXT`: Send this as data, a message or a request body; takes \r, \n and \xNN */
  send?: string;
  /** `--expect REGEX`: The reply, body, rows, file or a name's address must match this */
  expect?: string;
  /** `--expect-json PATH=VALUE`: The JSON body must have this, as in parts.0.status=UP */
  expectJson?: string | ReadonlyArray<string>;
  /** `--expect-header 'NAME: REGEX'`: The response must have a header that matches */
  expectHeader?: string | ReadonlyArray<string>;
  /** `--query SQL`: Log in to PostgreSQL or MySQL; this statement must succeed, read-only */
  query?: string;
  /** `--require-login`: The target's login must work, and its database must exist */
  requireLogin?: boolean;
  /** `--follow`: Follow up to 20 HTTP redirects, and judge the last response */
  follow?: boolean;
  /** `--status CODES`: The HTTP statuses that pass, such as 200,204 or 2xx (default: 200-399) */
  status?: string | number;
  /** `--method METHOD`: The HTTP method (default: GET, or POST with --send) */
  method?: string;
  /** `--stable T`: The target must then go on passing for T */
  stable?: string;
  /** `--cert-days N`: The certificate must be valid for N more days */
  certDays?: string | number;
  /** `--max-latency T`: A try slower than T fails */
  maxLatency?: string;
  /** `--count N`: Try each target N times, and report loss and percentiles */
  count?: string | number;
  /** `--concurrency N`: With --count, run N tries at once (default: 1) */
  concurrency?: string | number;
  /** `--max-loss PERCENT`: With --count, the share of tries that may fail (default: 0) */
  maxLoss?: string | number;
  /** `--explain`: Show each stage with its time, and a failure's likely cause and cure */
  explain?: boolean;
  /** `--junit FILE`: Also write the results as JUnit XML */
  junit?: string;
  /** `--udp`: Use UDP where an address names no transport */
  udp?: boolean;
  /** `--unix`: Take addresses as Unix socket paths; with -u, datagram ones */
  unix?: boolean;
  /** `--ipv4`: Use IPv4 only */
  ipv4?: boolean;
  /** `--ipv6`: Use IPv6 only */
  ipv6?: boolean;
  /** `--numeric`: Refuse host names instead of looking them up */
  numeric?: boolean;
  /** `--source ADDR`: Connect from this address, or to a Unix socket from this path */
  source?: string;
  /** `--source-port PORT`: Connect from this port */
  sourcePort?: string | number;
  /** `--tls`: Use TLS for every address that names no transport */
  tls?: boolean;
  /** `--ca FILE`: Trust only the certificates in this PEM file */
  ca?: string;
  /** `--cert FILE`: Show this PEM certificate or chain (a listener's default: a temporary one) */
  cert?: string;
  /** `--key FILE`: The private key, unless it is in the --cert file */
  key?: string;
  /** `--sni NAME`: Send and verify this name instead of the target's */
  sni?: string;
  /** `--alpn LIST`: Offer these protocols, as in h2,http/1.1 */
  alpn?: string;
  /** `--insecure`: Accept any certificate from a server */
  insecure?: boolean;
  /** `--header HEADER`: Add 'Name: value' to a WebSocket or HTTP request */
  header?: string | ReadonlyArray<string>;
  /** `--ws-text`: Send text messages instead of binary ones */
  wsText?: boolean;
  /** `--proxy URL`: Connect through socks5://, socks4:// or http://[USER:PASSWORD@]HOST:PORT, or env for the one that the environment names */
  proxy?: string;
  /** `--proxy-type KIND`: The protocol of a proxy that is given as HOST:PORT (default: 5) */
  proxyType?: "5" | "4" | "connect";
  /** `--sb SIZE`: The kernel's send buffer */
  sb?: string | number;
  /** `--rb SIZE`: The kernel's receive buffer */
  rb?: string | number;
  /** `--ttl N`: TTL or hop limit, for multicast too */
  ttl?: string | number;
  /** `--tos N`: Type of service or traffic class, such as 0x10 */
  tos?: string | number;
  /** `--keepalive T`: Probe TCP, and ping a WebSocket, after T of silence, or off (default: 30s) */
  keepalive?: string;
  /** `--nagle`: Let TCP gather small writes */
  nagle?: boolean;
  /** `--iface NAME`: Send, listen and join groups on this interface, by name or address */
  iface?: string;
}

export interface ForwardFlags {
  /** `--max-clients N`: Clients at once; the rest wait (default: 1 for each listener that talks to stdin) */
  maxClients?: string | number;
  /** `--udp`: Use UDP where an address names no transport */
  udp?: boolean;
  /** `--unix`: Take addresses as Unix socket paths; with -u, datagram ones */
  unix?: boolean;
  /** `--ipv4`: Use IPv4 only */
  ipv4?: boolean;
  /** `--ipv6`: Use IPv6 only */
  ipv6?: boolean;
  /** `--numeric`: Refuse host names instead of looking them up */
  numeric?: boolean;
  /** `--source ADDR`: Connect from this address, or to a Unix socket from this path */
  source?: string;
  /** `--source-port PORT`: Connect from this port */
  sourcePort?: string | number;
  /** `--connect-timeout T`: Give up a connection attempt after T (default: -w, or 15s; 10s to a relay) */
  connectTimeout?: string;
  /** `--trace FORM`: Copy the traffic of both directions to stderr */
  trace?: "text" | "hex" | "both" | "raw";
  /** `--trace-file FILE`: Write --trace to this file instead */
  traceFile?: string;
  /** `--trace-append FILE`: The same, after what the file holds */
  traceAppend?: string;
  /** `--retry N`: Try to connect N more times for each client, or forever */
  retry?: string | number;
  /** `--interval T`: The pause of --retry (default: 1s) */
  interval?: string;
  /** `--timeout T`: Give up connecting, or close a silent connection, after T */
  timeout?: string;
  /** `--drain T`: After SIGTERM, give open connections T to finish (default: 5s) */
  drain?: string;
  /** `--host-header HOST`: Give each request this Host; rewrite stands for the target's own */
  hostHeader?: string;
  /** `--tls`: Use TLS for every address that names no transport */
  tls?: boolean;
  /** `--ca FILE`: Trust only the certificates in this PEM file */
  ca?: string;
  /** `--cert FILE`: Show this PEM certificate or chain (a listener's default: a temporary one) */
  cert?: string;
  /** `--key FILE`: The private key, unless it is in the --cert file */
  key?: string;
  /** `--client-ca FILE`: Let in only clients with a certificate that this PEM file vouches for */
  clientCa?: string;
  /** `--sni NAME`: Send and verify this name instead of the target's */
  sni?: string;
  /** `--alpn LIST`: Offer these protocols, as in h2,http/1.1 */
  alpn?: string;
  /** `--insecure`: Accept any certificate from a server */
  insecure?: boolean;
  /** `--header HEADER`: Add 'Name: value' to a WebSocket or HTTP request */
  header?: string | ReadonlyArray<string>;
  /** `--ws-text`: Send text messages instead of binary ones */
  wsText?: boolean;
  /** `--ws-origin ORIGIN`: Let in browser pages from this origin, or * for any (default: loopback only) */
  wsOrigin?: string | ReadonlyArray<string>;
  /** `--proxy URL`: Connect through socks5://, socks4:// or http://[USER:PASSWORD@]HOST:PORT, or env for the one that the environment names */
  proxy?: string;
  /** `--proxy-type KIND`: The protocol of a proxy that is given as HOST:PORT (default: 5) */
  proxyType?: "5" | "4" | "connect";
  /** `--proxy-protocol VERSION`: Tell the target each client's address, in a PROXY protocol header */
  proxyProtocol?: "v1" | "v2";
  /** `--sb SIZE`: The kernel's send buffer */
  sb?: string | number;
  /** `--rb SIZE`: The kernel's receive buffer */
  rb?: string | number;
  /** `--ttl N`: TTL or hop limit, for multicast too */
  ttl?: string | number;
  /** `--tos N`: Type of service or traffic class, such as 0x10 */
  tos?: string | number;
  /** `--keepalive T`: Probe TCP, and ping a WebSocket, after T of silence, or off (default: 30s) */
  keepalive?: string;
  /** `--nagle`: Let TCP gather small writes */
  nagle?: boolean;
  /** `--iface NAME`: Send, listen and join groups on this interface, by name or address */
  iface?: string;
  /** `--allow CIDR`: Let in only this address or network */
  allow?: string | ReadonlyArray<string>;
  /** `--deny CIDR`: Keep out this address or network, even if allowed */
  deny?: string | ReadonlyArray<string>;
  /** `--mode OCTAL`: The permissions of a socket file, or of another file that is made */
  mode?: string;
  /** `--owner USER[:GROUP]`: That file's owner */
  owner?: string;
  /** `--replace`: Remove whatever is at that file's path first */
  replace?: boolean;
  /** `--reuse-address`: Share a UDP port with other programs that allow it */
  reuseAddress?: boolean;
  /** `--unconnected WHOM`: Send UDP whether or not the port is open, and hear */
  unconnected?: "target" | "anyone";
  /** `--group GROUP[@IFACE]`: Make a UDP listener hear this multicast group too */
  group?: string | ReadonlyArray<string>;
  /** `--mc-no-loop`: Keep what is sent to a group from members on this host */
  mcNoLoop?: boolean;
  /** `--broadcast`: Allow sending to a broadcast address */
  broadcast?: boolean;
  /** `--fault FAULT`: [up:|down:]KIND=VALUE, as in delay=50ms..150ms, drop=0.1, dup=0.1, rate=1MB/s, slice=10, reset=10KB, close=5s, hang=5s, close-delay=1s, connect-delay=1s, refuse or status=503; add ,chance=0.3 ,skip=N or ,times=N for only some, and last ,match=REGEX to aim at requests */
  fault?: string | ReadonlyArray<string>;
  /** `--seed N`: Make faults and generated input repeatable */
  seed?: string | number;
  /** `--receive-delay-min MS`: The least delay on all that is received */
  receiveDelayMin?: string | number;
  /** `--receive-delay-max MS`: The most delay on all that is received */
  receiveDelayMax?: string | number;
  /** `--receive-drop-chance CHANCE`: The chance, from 0 to 1, of dropping a received chunk */
  receiveDropChance?: string | number;
  /** `--record FILE`: Write the traffic to a new file as pcapng */
  record?: string;
}
