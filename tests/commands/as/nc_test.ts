import { compare } from "./comparison.ts";

const [HI, NOTHING, SAME] = [/^hi\n$/, /^$/, /^same\n$/];

compare({ name: "nc", real: "nc.openbsd" }, [
  { line: "echo hi | nc -N 127.0.0.1 $P", peer: "echo", prints: HI, got: HI },
  { line: "echo hi | nc -lN $L & up $L; send $L </dev/null; wait $!", prints: HI },
  { line: "nc -z localhost $P 2>&1", peer: "sink", prints: NOTHING },
  { line: "nc -z localhost $P 2>&1", prints: NOTHING, code: 1 },
  { line: "nc -zv 127.0.0.1 $P 2>&1 | grep -c succeeded", peer: "sink", prints: /^1\n$/ },
  {
    line: 'nc -vz -w 2 127.0.0.1 $P 2>&1 | sed "s/^[^:]*: //; s/$P/P/"',
    prints: /port P \(tcp\) failed: Connection refused/,
  },
  { line: "nc 127.0.0.1 $P -zw1 && echo up", peer: "sink", prints: /^up\n$/ },
  { line: "nc -z 127.0.0.1 $P-$P && echo up", peer: "sink", prints: /^up\n$/ },
  { line: "nc -4 -n -z -r 127.0.0.1 $L $P && echo up", peer: "sink", prints: /^up\n$/ },
  {
    line: "(sleep 0.3; nc -l $L) & until nc -z localhost $L; do sleep 0.1; done; wait; echo up",
    prints: /^up\n$/,
  },
  { line: "echo hi | nc 127.0.0.1 $P", prints: NOTHING, code: 1 },
  { line: "echo hi | nc localhost $P 2>&1", peer: "reply", prints: /^reply\n$/, got: HI },
  // An echo server would close at a half-close, and end this before its time.
  {
    line:
      "echo hi | nc 127.0.0.1 $P >out & until [ -s out ]; do sleep 0.05; done; sleep 1; kill $!; wait $!",
    peer: "echo",
    prints: NOTHING,
    code: 143,
  },
  { line: "printf 'hi\\n' | nc -w 1 127.0.0.1 $P", peer: "echo", prints: HI, got: HI },
  { line: "echo hi | nc -q 1 127.0.0.1 $P", peer: "echo", prints: HI, got: HI },
  { line: "echo hi | nc -q0 127.0.0.1 $P", peer: "sink", prints: NOTHING, got: HI },
  { line: "nc -N 127.0.0.1 $P <data | cmp - data && echo same", peer: "echo", prints: SAME },
  { line: "nc -d 127.0.0.1 $P", peer: "banner", prints: /^banner\n$/ },
  { line: "nc 127.0.0.1 $P </dev/null", peer: "banner", prints: /^banner\n$/ },
  {
    line: "printf 'a\\nb\\r\\n' | nc -CN 127.0.0.1 $P",
    peer: "sink",
    prints: NOTHING,
    got: /^a\r\nb\r\n$/,
  },
  { line: "echo hi | nc -N -s 127.0.0.1 -p $L 127.0.0.1 $P", peer: "echo", prints: HI },
  {
    line: "echo hi | nc -N -T lowdelay -I 65536 -O 65536 -M 9 127.0.0.1 $P",
    peer: "echo",
    prints: HI,
  },
  { line: "echo hi | nc -N -i 1 127.0.0.1 $P", peer: "echo", prints: HI, got: HI },
  {
    line:
      "printf '\\377\\375\\030' >offer; socat.real TCP-LISTEN:$L SYSTEM:'cat offer; head -c 3 >answer' & " +
      "up $L; nc -t 127.0.0.1 $L | od -An -tx1; od -An -tx1 answer",
    prints: /^ ff fd 18\n ff fc 18\n$/,
  },
  { line: "echo hi | nc -u -w1 127.0.0.1 $P", peer: "udp", prints: HI, got: HI },
  {
    line: "printf 'hits:1|c' | nc -u -q0 127.0.0.1 $P >/dev/null; sleep 0.2",
    peer: "udp",
    prints: NOTHING,
    got: /^hits:1\|c$/,
  },
  { line: "printf 'hits:1|c' | nc -u -w1 127.0.0.1 $P 2>&1", prints: NOTHING },
  { line: "nc -u -l -W 1 $L & up $L; echo hi | usend $L; wait $!", prints: HI },
  { line: "echo hi | nc -NU $S", peer: "unix", prints: HI, got: HI },
  { line: "nc -lU s & there s; echo hi | socat.real -t 20 - UNIX:s,retry=9; wait $!", prints: HI },
  {
    line: "nc -l -p $L >copy & up $L; send $L <data; wait $! && cmp copy data && echo same",
    prints: SAME,
  },
  {
    line:
      "nc -l 127.0.0.1 $L -q 1 <data & up $L; socat.real -u TCP:127.0.0.1:$L - | cmp - data && echo same; wait $!",
    prints: SAME,
  },
  { line: "nc -lN $L </dev/null & up $L; echo hi | nc 127.0.0.1 $L; wait $!", prints: HI },
  {
    line: "nc -lk $L & up $L; echo a | send $L; echo b | send $L; kill $!; wait $!",
    prints: /^a\nb\n$/,
    code: 143,
  },
  {
    line: "nc -lnvp $L 2>log & up $L; send $L </dev/null; wait; sed 's/ [0-9]*$//' log",
    prints: /^Listening on 0.0.0.0\nConnection received on 127.0.0.1\n$/,
  },
  { line: "nc -6 -l ::1 $L & up $L; echo hi | nc -6N ::1 $L; wait $!", prints: HI },
  {
    line:
      "netrex proxy -l $L --quiet & up $L; echo hi | nc -X connect -x 127.0.0.1:$L 127.0.0.1 $P; kill $!",
    peer: "reply",
    prints: /^reply\n$/,
  },
  {
    line: "netrex proxy -l $L --quiet & up $L; echo hi | nc -x 127.0.0.1:$L 127.0.0.1 $P; kill $!",
    peer: "reply",
    prints: /^reply\n$/,
  },
]);

compare({ name: "nc", real: "nc.traditional" }, [
  { line: "nc -l -p $L -e /bin/cat & up $L; echo hi | send $L; wait $!", prints: HI },
  {
    line: "nc -l -p $L -c 'echo $((6 * 7))' & up $L; send $L </dev/null; wait $!",
    prints: /^42\n$/,
  },
  {
    line: "echo hi | nc -q 1 -o dump 127.0.0.1 $P; grep -c '68 69 0a' dump",
    peer: "echo",
    prints: /^hi\n2\n$/,
  },
], 0);

compare({ name: "nc", real: "busybox" }, [
  { line: "nc -l -p $L -e tr a-z A-Z & up $L; echo hi | send $L; wait $!", prints: /^HI\n$/ },
  {
    line: "nc -ll -p $L -e echo hi & up $L; send $L </dev/null; send $L </dev/null; kill $!",
    prints: /^hi\nhi\n$/,
  },
], 0);
