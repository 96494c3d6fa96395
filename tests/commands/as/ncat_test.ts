import { compare } from "./comparison.ts";

const [HI, NOTHING, SAME] = [/^hi\n$/, /^$/, /^same\n$/];
const TWICE = "up $L; echo a | send $L; echo b | send $L; kill $!";
const TLS_CLIENT = "socat.real -t 20 - OPENSSL:localhost:$L,cafile=cert.pem";
/** A client that stays until the line ends it. It hears into NAME, and says what NAME.in gets. */
const stay = (name: string) =>
  `mkfifo ${name}.in; socat.real -d -d - TCP:127.0.0.1:$L <>${name}.in >${name} 2>${name}.log & ${name}=$!; ` +
  `until grep -q 'starting data' ${name}.log; do sleep 0.02; done`;
const filled = (name: string) => `until [ -s ${name} ]; do sleep 0.02; done`;
const PROXY = "ncat -l 127.0.0.1 $L --proxy-type http";
/** Keeps in `sent` what goes through $M to the proxy. */
const RELAY = "socat.real -r sent TCP-LISTEN:$M,reuseaddr,fork TCP:127.0.0.1:$L & up $L; up $M";
const ask = (request: string) =>
  `printf '${request}\\r\\n\\r\\n' | send $L | head -n 1 | cut -c 10-12`;

compare({ name: "ncat", real: "ncat" }, [
  { line: "echo hi | ncat 127.0.0.1 $P 2>&1", peer: "echo", prints: HI, got: HI },
  { line: "ncat 127.0.0.1 $P 2>&1", prints: /^Ncat: Connection refused.\n$/, code: 1 },
  { line: "ncat -z localhost $P 2>&1", peer: "sink", prints: NOTHING },
  { line: "ncat -z -w 1 127.0.0.1 $P 2>&1", prints: NOTHING, code: 1 },
  {
    line: 'ncat -zv 127.0.0.1 $P 2>&1 | grep -c "Connected to 127.0.0.1:$P"',
    peer: "sink",
    prints: /^1\n$/,
  },
  { line: "echo hi | ncat --send-only 127.0.0.1 $P", peer: "sink", prints: NOTHING, got: HI },
  { line: "ncat --recv-only 127.0.0.1 $P", peer: "banner", prints: /^banner\n$/ },
  { line: "echo hi | ncat --no-shutdown 127.0.0.1 $P", peer: "reply", prints: /^reply\n$/ },
  { line: "echo hi | ncat -w 500ms -4n 127.0.0.1 $P", peer: "echo", prints: HI },
  { line: "echo hi | ncat -i 1 127.0.0.1 $P", peer: "stay", prints: HI, code: 1 },
  { line: "echo hi | ncat -d 100ms 127.0.0.1 $P", peer: "echo", prints: HI },
  { line: "echo hi | ncat -C 127.0.0.1 $P", peer: "sink", prints: NOTHING, got: /^hi\r\n$/ },
  { line: "ncat -C -c 'echo hi' 127.0.0.1 $P", peer: "sink", prints: NOTHING, got: /^hi\r\n$/ },
  { line: "echo hi | ncat -o log 127.0.0.1 $P; cat log", peer: "echo", prints: /^hi\nhi\nhi\n$/ },
  {
    line: "echo a >log; echo hi | ncat --append-output --output=log 127.0.0.1 $P; cat log",
    peer: "sink",
    prints: /^a\nhi\n$/,
  },
  { line: "echo hi | ncat -U $S", peer: "unix", prints: HI },
  {
    line: "echo hi | ncat -u --send-only 127.0.0.1 $P; sleep 0.2",
    peer: "udp",
    prints: NOTHING,
    got: HI,
  },
  { line: "echo hi | ncat --ssl localhost $P", peer: "tls", prints: HI, got: HI },
  { line: "echo hi | ncat --ssl-verify localhost $P", peer: "tls", prints: NOTHING, code: 1 },
  {
    line: "echo hi | ncat --ssl-verify --ssl-trustfile cert.pem localhost $P",
    peer: "tls",
    prints: HI,
  },
  {
    line:
      `ncat -l $L --ssl-cert cert.pem --ssl-key key.pem --recv-only & up $L; echo hi | ${TLS_CLIENT}; wait $!`,
    prints: HI,
  },
  {
    line: "ncat -l $L >copy & up $L; send $L <data; wait $! && cmp copy data && echo same",
    prints: SAME,
  },
  {
    line:
      "ncat -l -p $L --send-only <data & up $L; send $L </dev/null | cmp - data && echo same; wait $!",
    prints: SAME,
  },
  { line: `ncat -lk 127.0.0.1 $L & ${TWICE}`, prints: /^a\nb\n$/ },
  {
    line:
      `ncat -l $L -k -e '/usr/bin/head -n 1' & up $L; echo a | send $L,shut-none; echo b | send $L,shut-none; kill $!`,
    prints: /^a\nb\n$/,
  },
  {
    line:
      "ncat -l $L -e '/bin/echo $HOME \"a\\ b\"' & up $L; socat.real -u TCP:127.0.0.1:$L -; wait $!",
    prints: /^\$HOME "a b"\n$/,
  },
  {
    line:
      "ncat -l 127.0.0.1 $L -c 'echo $NCAT_REMOTE_ADDR $NCAT_PROTO' & up $L; socat.real -u TCP:127.0.0.1:$L -; wait $!",
    prints: /^127.0.0.1 TCP\n$/,
  },
  {
    line:
      "ncat -lk $L --allow 127.0.0.2 -c 'head -n 1' & up $L; echo a | send $L,shut-none; echo b | send $L,shut-none,bind=127.0.0.2; kill $!",
    prints: /^b\n$/,
  },
  {
    line: "ncat -l $L --allow localhost --recv-only & up $L; echo hi | send $L; wait $!",
    prints: HI,
  },
  {
    line:
      "echo 127.0.0.1 >bad; ncat -lk $L --denyfile bad -c 'head -n 1' & up $L; echo a | send $L,shut-none; echo b | send $L,shut-none,bind=127.0.0.2; kill $!",
    prints: /^b\n$/,
  },
  {
    line:
      'ncat -lv 127.0.0.1 $L 2>log & up $L; send $L </dev/null; wait; grep -c "Listening on 127.0.0.1:$L" log',
    prints: /^1\n$/,
  },
  {
    line:
      "netrex proxy -l $L --quiet & up $L; echo hi | ncat --proxy 127.0.0.1:$L --proxy-type socks5 127.0.0.1 $P; kill $!",
    peer: "echo",
    prints: HI,
  },
  {
    line:
      "export PROXY_LOGIN=me:pw; ncat -l 127.0.0.1 $L --proxy-type http --proxy-auth me:pw & up $L; " +
      "echo hi | ncat --no-shutdown --proxy 127.0.0.1:$L --proxy-auth me:pw 127.0.0.1 $P; " +
      "echo no | ncat --proxy 127.0.0.1:$L 127.0.0.1 $P; echo $?; kill $!",
    peer: "reply",
    prints: /^reply\n1\n$/,
    got: HI,
  },
  { line: "echo hi | ncat -w 590h 127.0.0.1 $P", peer: "echo", prints: HI },
  { line: "echo hi | ncat --ssl-trustfile cert.pem localhost $P", peer: "tls", prints: HI },
  {
    line:
      "ncat -l $L --ssl-cert cert.pem --ssl-key key.pem & up $L; echo no TLS at all | send $L >/dev/null; wait $!",
    prints: NOTHING,
    code: 1,
  },
  {
    line:
      "socat.real -d -d -u UNIX-RECVFROM:s - 2>log & there s; echo hi | ncat -U -u --send-only -s me s; wait $!; grep -c 'receiving packet from AF=1 .me' log",
    prints: /^hi\n1\n$/,
  },

  // Limits and brokers.
  {
    line:
      `ncat -lk $L -m 1 --no-shutdown >got & n=$!; up $L; ${stay("a")}; echo a >a.in; ${
        filled("got")
      }; ` +
      "netrex --quiet -d 127.0.0.1:$L; echo $?; kill $a $n; cat got",
    prints: /^0\na\n$/,
  },
  {
    line: "ncat -lk $L -m 0 -c 'echo in' & up $L; netrex --quiet -d 127.0.0.1:$L; echo $?; kill $!",
    prints: /^0\n$/,
  },
  {
    line:
      `ncat --broker $L -m 2 & n=$!; up $L; ${stay("a")}; send $L </dev/null; echo hi | send $L; ` +
      `${filled("a")}; kill $a $n; cat a`,
    prints: HI,
  },
  {
    line: `mkfifo in; ncat --broker $L --send-only <>in & n=$!; up $L; ${stay("a")}; ` +
      `echo no | socat.real -t 0.3 - TCP:127.0.0.1:$L; echo hi >in; ${
        filled("a")
      }; kill $a $n; cat a`,
    prints: HI,
  },
  {
    line: `echo no | ncat --broker $L --recv-only -o log & n=$!; up $L; ${
      stay("a")
    }; echo hi | send $L; kill $a $n; cat a log`,
    prints: HI,
  },

  // Endings, each while the input is still open.
  {
    line:
      "mkfifo in; exec 3<>in; ncat -l $L <in & up $L; echo hi | socat.real -d -d -t 0.9 - TCP:127.0.0.1:$L 2>log; wait $!; grep -c 'socket 2.*EOF' log | sed 's/[1-9]/closed/'",
    prints: /^hi\nclosed\n$/,
  },
  {
    line:
      "mkfifo in; exec 3<>in; ncat 127.0.0.1 $P <in 3<&- | (cat; echo late >&3) & exec 3<&-; wait $!",
    peer: "banner",
    prints: /^banner\n$/,
    got: /^late\n$/,
  },
  { line: "echo hi | ncat -lk $L & up $L; socat.real -u TCP:127.0.0.1:$L -; kill $!", prints: HI },
  {
    line: "echo hi | ncat -lk $L --send-only & up $L; socat.real -u TCP:127.0.0.1:$L -; wait $!",
    prints: HI,
  },

  // Proxies.
  {
    line: `${PROXY} & up $L; ${ask("CONNECT 127.0.0.1:'$P' HTTP/1.0")}; ${ask("bad")}; ` +
      `${ask("GET http://127.0.0.1:'$L'/ HTTP/1.0")}; kill $!`,
    prints: /^504\n400\n403\n$/,
  },
  {
    // The real ncat is the client, and prefers Digest.
    line:
      `export PROXY_LOGIN=me:pw; ${PROXY} --proxy-auth me:pw & n=$!; ${RELAY}; for login in me:pw me:no you:pw; do ` +
      "echo hi | PATH=${PATH#*:} ncat --no-shutdown --proxy 127.0.0.1:$M --proxy-auth $login 127.0.0.1 $P; echo $?; done; " +
      "kill $! $n; grep -c Digest sent",
    peer: "reply",
    prints: /^reply\n0\n1\n1\n3\n$/,
  },
  {
    // The real ncat is the proxy, and takes only what is right.
    line:
      "export PROXY_LOGIN=me:pw; PATH=${PATH#*:} ncat -l 127.0.0.1 $L --proxy-type http --proxy-auth me:pw & n=$!; " +
      `${RELAY}; ` +
      "echo hi | ncat --no-shutdown --proxy 127.0.0.1:$M --proxy-auth me:pw 127.0.0.1 $P; kill $! $n; grep -o -e ^CONNECT -e Basic -e Digest sent",
    peer: "reply",
    prints: /^reply\nCONNECT\nCONNECT\nDigest\n$/,
  },
  {
    line:
      "export PROXY_LOGIN=me:pw; NETREX_PROXY_LOGIN=me:pw netrex proxy -l $L --quiet & up $L; " +
      "echo hi | ncat --no-shutdown --proxy 127.0.0.1:$L --proxy-auth me:pw 127.0.0.1 $P; kill $!",
    peer: "reply",
    prints: /^reply\n$/,
  },
]);
