import { compare } from "./comparison.ts";

const [HI, NOTHING, SAME] = [/^hi\n$/, /^$/, /^same\n$/];
const TWICE = "up $L; echo a | send $L; echo b | send $L; kill $!";
const TLS_CLIENT = "socat.real -t 20 - OPENSSL:localhost:$L,cafile=cert.pem";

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
]);
