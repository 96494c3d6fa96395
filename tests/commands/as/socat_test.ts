import { compare } from "./comparison.ts";

const [HI, NOTHING, SAME] = [/^hi\n$/, /^$/, /^same\n$/];
const ONCE = "up $L; echo hi | send $L; wait $!";
const TWICE = "up $L; echo a | send $L; echo b | send $L; kill $!";
const FETCH = "up $L; socat.real -u TCP:127.0.0.1:$L -; wait $!";
const TLS = "cert=cert.pem,key=key.pem";
const PROXY = "netrex proxy -l $L --quiet & up $L";
const CABLE = "there a; there b; sleep 0.2";

compare({ name: "socat", real: "socat" }, [
  {
    line: `socat TCP-LISTEN:$L,fork,reuseaddr TCP:127.0.0.1:$P & ${TWICE}`,
    peer: "echo",
    prints: /^a\nb\n$/,
    got: /^a\n\|b\n$/,
  },
  { line: "echo hi | socat -t 20 - TCP:localhost:$P 2>&1", peer: "echo", prints: HI, got: HI },

  // Clients.
  { line: "echo hi | socat - TCP4:127.0.0.1:$P", peer: "stay", prints: HI },
  {
    line: "echo hi | socat stdio tcp-connect:127.0.0.1:$P,nodelay,keepalive",
    peer: "reply",
    prints: /^reply\n$/,
  },
  {
    line: "socat -t20 - TCP:127.0.0.1:$P <data | cmp - data && echo same",
    peer: "echo",
    prints: SAME,
  },
  {
    line: "socat - TCP:127.0.0.1:$P 2>log; echo $?; grep -c ' E .*Connection refused' log",
    prints: /^1\n1\n$/,
  },
  {
    line: "socat /dev/null TCP:127.0.0.1:$P,connect-timeout=2 && echo up",
    peer: "sink",
    prints: /^up\n$/,
  },
  { line: "socat -u OPEN:/dev/null TCP4:127.0.0.1:$P", prints: NOTHING, code: 1 },
  { line: "socat -u TCP:127.0.0.1:$P STDOUT", peer: "banner", prints: /^banner\n$/ },
  { line: "socat -U - TCP:127.0.0.1:$P", peer: "banner", prints: /^banner\n$/ },
  { line: "echo hi | socat -u STDIN TCP:127.0.0.1:$P", peer: "sink", prints: NOTHING, got: HI },
  {
    line: "printf 'a\\nb\\n' | socat -t 20 - TCP:127.0.0.1:$P,crlf",
    peer: "echo",
    prints: /^a\nb\n$/,
    got: /^a\r\nb\r\n$/,
  },
  { line: "echo hi | socat -t 1 - TCP:127.0.0.1:$P,shut-none", peer: "echo", prints: HI },
  { line: "echo hi | socat -T 1 -,ignoreeof TCP:127.0.0.1:$P", peer: "echo", prints: HI },
  {
    line: "printf 'hi\\n\\035no' | socat -t 20 -,escape=0x1d TCP:127.0.0.1:$P",
    peer: "echo",
    prints: HI,
    got: HI,
  },
  {
    line: "echo hi | socat -4 -t 20 - TCP:localhost:$P,bind=127.0.0.2:$L,rcvbuf=65536",
    peer: "echo",
    prints: HI,
  },
  {
    line:
      "(sleep 0.5; echo hi | socat -u - TCP-L:$L) & socat -u TCP:127.0.0.1:$L,retry=99,interval=0.1 -; wait $!",
    prints: HI,
  },
  {
    line:
      "(sleep 0.5; echo hi | socat -u - TCP-L:$L) & socat -u TCP:127.0.0.1:$L,forever,interval=0.1 -; wait $!",
    prints: HI,
  },
  {
    line: "printf 'a\\r\\n' | socat -v -u - TCP:127.0.0.1:$P 2>&1 | sed 's/ 2.*  / /'",
    peer: "sink",
    prints: /^> length=3 from=0 to=2\na\\r\n$/,
  },
  {
    line: "echo hi | socat -x -t 20 - TCP:127.0.0.1:$P 2>&1 >/dev/null | sed 's/ 2.*  / /'",
    peer: "echo",
    prints: /< length=3.*\n 68 69 0a\n$/,
  },

  // Listeners and forwards.
  {
    line: `socat -t 20 tcp4-l:$L,bind=127.0.0.1 tcp4:localhost:$P & ${ONCE}`,
    peer: "echo",
    prints: HI,
  },
  {
    line: `socat TCP-LISTEN:$L,fork,max-children=1,backlog=9 TCP4:localhost:$P & ${TWICE}; wait $!`,
    peer: "echo",
    prints: /^a\nb\n$/,
    code: 143,
  },
  {
    line:
      `socat TCP6-LISTEN:$L,fork TCP:127.0.0.1:$P & up $L; echo a | send $L; echo b | socat -t 20 - TCP6:[::1]:$L; kill $!`,
    peer: "echo",
    prints: /^a\nb\n$/,
  },
  {
    line:
      "socat TCP-LISTEN:$L,fork,range=127.0.0.2/32 PIPE & up $L; echo a | send $L; echo b | send $L,bind=127.0.0.2; kill $!",
    prints: /^b\n$/,
  },
  {
    line:
      `socat -d -d -lf log TCP-LISTEN:$L,reuseaddr PIPE & ${ONCE}; grep -c "N listening on AF=2 0.0.0.0:$L" log`,
    prints: /^hi\n1\n$/,
  },
  { line: `socat -u TCP-LISTEN:$L,fork - & ${TWICE}`, prints: /^a\nb\n$/ },
  { line: `socat -U - TCP-LISTEN:$L,fork & ${TWICE}`, prints: /^a\nb\n$/ },
  {
    line:
      "socat TCP-LISTEN:$L TCP-LISTEN:$M & up $L; echo hi | send $L & up $M; socat.real -u TCP:127.0.0.1:$M -; wait",
    prints: HI,
  },
  {
    line: "socat TCP-LISTEN:$P PIPE; echo $?",
    peer: "sink",
    prints: /^1\n$/,
  },

  {
    line:
      "socat -6 TCP-LISTEN:$L,bind=[::1] PIPE & up $L; echo hi | socat -6 -t 20 - TCP:[::1]:$L; wait $!",
    prints: HI,
  },

  // Unix sockets.
  { line: "echo hi | socat -t 20 - UNIX-CONNECT:$S", peer: "unix", prints: HI, got: HI },
  { line: "echo hi | socat -t 20 stdio $S", peer: "unix", prints: HI, got: HI },
  {
    line: `socat TCP-LISTEN:$L,reuseaddr,fork UNIX-CLIENT:$S & ${TWICE}`,
    peer: "unix",
    prints: /^a\nb\n$/,
  },
  {
    line:
      "socat UNIX-LISTEN:s,fork,mode=660 TCP:127.0.0.1:$P & there s; echo hi | socat.real -t 20 - UNIX:s,retry=9; stat -c %a s; kill $!; wait; ls s",
    peer: "echo",
    prints: /^hi\n660\n$/,
    code: 2,
  },
  {
    line:
      "socat UNIX-LISTEN:s,fork,user=nobody,group=daemon,umask=077 PIPE & there s; echo hi | socat.real -t 20 - UNIX:s,retry=9; stat -c '%a %U %G' s; kill $!",
    prints: /^hi\n700 nobody daemon\n$/,
    needs: ["root"],
  },
  {
    line:
      "touch s; socat UNIX-LISTEN:s,unlink-early PIPE & until [ -S s ]; do sleep 0.05; done; echo hi | socat.real -t 20 - UNIX:s,retry=9; wait $!",
    prints: HI,
  },
  {
    line:
      "socat ABSTRACT-LISTEN:n$L PIPE & echo hi | socat.real -t 20 - ABSTRACT-CONNECT:n$L,retry=99,interval=0.1; wait $!",
    prints: HI,
  },
  {
    line:
      "socat.real ABSTRACT-LISTEN:n$L PIPE & echo hi | socat -t 20 - ABSTRACT-CONNECT:n$L,retry=99,interval=0.1",
    prints: HI,
  },
  {
    line: "socat -u UNIX-RECVFROM:s - & there s; echo hi | socat -u - UNIX-SENDTO:s; wait $!",
    prints: HI,
  },

  // UDP.
  { line: "echo hi | socat -t 1 - UDP:127.0.0.1:$P", peer: "udp", prints: HI, got: HI },
  { line: "echo hi | socat -t 1 - UDP4-SENDTO:127.0.0.1:$P", peer: "udp", prints: HI, got: HI },
  { line: "echo hi | socat - UDP-SENDTO:127.0.0.1:$P 2>&1", prints: NOTHING },
  {
    line: "echo hi | socat -t 1 - UDP-DATAGRAM:127.0.0.1:$P,broadcast",
    peer: "udp",
    prints: HI,
    got: HI,
  },
  {
    line: "socat -T 2 -u UDP-DATAGRAM:127.0.0.1:$M,bind=:$L - & up $L; echo hi | usend $L; wait $!",
    prints: HI,
  },
  {
    line: "printf abcdefg | socat -u -b 3 - UDP:127.0.0.1:$P; sleep 0.2",
    peer: "udp",
    prints: NOTHING,
    got: /^abc\|def\|g$/,
  },
  {
    line: "socat -T 2 -u UDP-RECV:$L STDOUT & up $L; echo a | usend $L; echo b | usend $L; wait $!",
    prints: /^a\nb\n$/,
  },
  { line: "socat -u UDP4-RECVFROM:$L - & up $L; echo hi | usend $L; wait $!", prints: HI },
  {
    line:
      "socat UDP4-RECVFROM:$L,fork SYSTEM:'wc -c' & up $L; (printf a; sleep 0.5; printf bc) | usend $L 2; kill $!",
    prints: /^1\n2\n$/,
  },
  {
    line:
      "socat UDP4-RECVFROM:$L,fork UDP4-SENDTO:127.0.0.1:$P & up $L; echo hi | usend $L 1; kill $!",
    peer: "udp",
    prints: HI,
    got: HI,
  },
  {
    line:
      "socat -T 2 UDP-LISTEN:$L,fork,reuseaddr UDP:127.0.0.1:$P & up $L; echo hi | usend $L 1; kill $!",
    peer: "udp",
    prints: HI,
  },
  {
    line: "socat -T 1 UDP-LISTEN:$L TCP:127.0.0.1:$P & up $L; echo hi | usend $L 1; wait $!",
    peer: "echo",
    prints: HI,
    got: HI,
  },
  {
    line:
      "socat -u UDP-RECV:$L,reuseaddr - & up $L; socat -T 1 -u UDP-RECV:$L,reuseaddr -; echo $?; kill $!",
    prints: /^0\n$/,
  },

  // TLS and proxies.
  {
    line: "echo hi | socat -t 20 - OPENSSL:localhost:$P,verify=0",
    peer: "tls",
    prints: HI,
    got: HI,
  },
  {
    line: "echo hi | socat -t 20 - SSL:127.0.0.1:$P,cafile=cert.pem,commonname=localhost",
    peer: "tls",
    prints: HI,
  },
  { line: "echo hi | socat - OPENSSL-CONNECT:localhost:$P", peer: "tls", prints: NOTHING, code: 1 },
  {
    line: `socat TCP-LISTEN:$L,fork OPENSSL:localhost:$P,cafile=cert.pem & ${TWICE}`,
    peer: "tls",
    prints: /^a\nb\n$/,
  },
  {
    line:
      `socat OPENSSL-LISTEN:$L,fork,${TLS},verify=0 TCP:127.0.0.1:$P & up $L; echo hi | socat.real -t 20 - SSL:localhost:$L,cafile=cert.pem; kill $!`,
    peer: "echo",
    prints: HI,
  },
  {
    line: `socat OPENSSL-LISTEN:$L,fork,${TLS},cafile=cert.pem PIPE & up $L; ` +
      `echo no | socat.real - SSL:localhost:$L,verify=0; echo hi | socat -t 20 - SSL:localhost:$L,verify=0,${TLS}; kill $!`,
    prints: HI,
  },
  {
    line: `${PROXY}; echo hi | socat -t 20 - PROXY:127.0.0.1:127.0.0.1:$P,proxyport=$L; kill $!`,
    peer: "echo",
    prints: HI,
  },
  {
    line:
      `export PROXY_LOGIN=me:pw NETREX_PROXY_LOGIN=me:pw; ${PROXY}; echo hi | socat -t 20 - PROXY:127.0.0.1:localhost:$P,proxyport=$L,proxyauth=me:pw; kill $!`,
    peer: "echo",
    prints: HI,
  },
  {
    line:
      "socat.real TCP-LISTEN:$L SYSTEM:'head -c 22 >asked; cat granted' & up $L; printf '\\0Z\\0\\0\\0\\0\\0\\0hi\\n' >granted; " +
      "socat -u SOCKS4A:127.0.0.1:far.invalid:80,socksport=$L,socksuser=m -; od -An -tx1 -N4 asked; tail -c 12 asked | tr -d '\\0'",
    prints: /^hi\n 04 01 00 50\nfar.invalid$/,
  },

  // Files and FIFOs.
  { line: "socat -u FILE:data CREATE:copy && cmp copy data && echo same", prints: SAME },
  {
    line:
      "socat -u TCP-LISTEN:$L,reuseaddr OPEN:copy,creat,trunc & up $L; send $L <data; wait $! && cmp copy data && echo same",
    prints: SAME,
  },
  {
    line:
      `socat -u TCP-LISTEN:$L,fork OPEN:log,creat,append,mode=600 & ${TWICE}; cat log; stat -c %a log`,
    prints: /^a\nb\n600\n$/,
  },
  {
    line:
      "socat TCP-LISTEN:$L OPEN:data,rdonly & up $L; socat.real -u TCP:127.0.0.1:$L - | cmp - data && echo same; wait $!",
    prints: SAME,
  },
  { line: "echo abcd >f; printf X | socat -u - OPEN:f; cat f", prints: /^Xbcd\n$/ },
  {
    line: "echo a >f; echo b | socat -u - ./f; echo c | socat -u - GOPEN:g; cat f g",
    prints: /^a\nb\nc\n$/,
  },
  { line: "echo hi | socat -u - OPEN:missing; echo $?; ls missing", prints: /^1\n$/, code: 2 },
  {
    line:
      "echo a >f; socat -T 2 -u OPEN:f,ignoreeof - >out & until [ -s out ]; do sleep 0.05; done; echo b >>f; wait $!; cat out",
    prints: /^a\nb\n$/,
  },
  {
    line: "echo hi >in; socat -t 20 'OPEN:in!!CREATE:out' TCP:127.0.0.1:$P; cat out",
    peer: "echo",
    prints: HI,
  },
  { line: "socat -u PIPE:p - & there p; echo hi >p; wait $!; ls p", prints: HI, code: 2 },
  { line: "mkfifo p; echo hi | socat -u - PIPE:p & cat p; wait $!; ls p", prints: /^hi\np\n$/ },
  { line: "echo hi | socat -u - STDERR 2>&1 >/dev/null | cat", prints: HI },

  // Commands.
  { line: "echo hi | socat -t 20 - EXEC:'tr a-z A-Z'", prints: /^HI\n$/ },
  { line: "socat -u EXEC:'echo $HOME *  x' -", prints: /^\$HOME \* x\n$/ },
  { line: `socat -u EXEC:"printf %s. \\\\'a b\\\\' c\\,d" -`, prints: /^a b\.c,d\.$/ },
  { line: "socat -u SYSTEM:'echo $((6 * 7)); echo \"a,b:c\"' -", prints: /^42\na,b:c\n$/ },
  { line: "echo hi | socat -u - SYSTEM:'cat >&1'", prints: HI },
  { line: "sleep 1 | socat - SYSTEM:'exit 3'", prints: NOTHING, code: 1 },
  { line: "socat - EXEC:'sleep 30'", prints: NOTHING },
  { line: `socat TCP-LISTEN:$L,fork,reuseaddr EXEC:cat,nofork & ${TWICE}`, prints: /^a\nb\n$/ },
  {
    line: `socat TCP-LISTEN:$L SYSTEM:'echo $SOCAT_PEERADDR $((SOCAT_SOCKPORT - L))' & ${FETCH}`,
    prints: /^127.0.0.1 0\n$/,
  },
  {
    line: `socat TCP-LISTEN:$L,crlf SYSTEM:'echo HTTP/1.0 200; echo; echo ok' & ${FETCH}`,
    prints: /^HTTP\/1.0 200\r\n\r\nok\r\n$/,
  },
  { line: `socat TCP-LISTEN:$L SYSTEM:'echo hi >&2',stderr & ${FETCH}`, prints: HI },
  {
    line: `socat TCP-LISTEN:$L,su=nobody EXEC:'id -un' & ${FETCH}`,
    prints: /^nobody\n$/,
    needs: ["root"],
  },
  { line: "socat -t 20 EXEC:'echo hi' SYSTEM:'cat >out'; cat out", prints: HI },

  // Terminals.
  {
    line:
      `socat TCP-LISTEN:$L SYSTEM:'test -t 0 && echo hi >/dev/tty',pty,setsid,ctty,stderr,sane & ${FETCH}`,
    prints: /^hi\r\n$/,
  },
  { line: `socat -t 2 TCP-LISTEN:$L EXEC:cat,pty,raw,echo=0 & ${ONCE}`, prints: HI },
  {
    line:
      `socat PTY,link=a,raw,echo=0 PTY,link=b,raw,echo=0 & ${CABLE}; echo hi >a; head -n 1 b; kill $!; wait; ls a b`,
    prints: HI,
    code: 2,
  },
  {
    line:
      "socat -d -d pty,raw,echo=0 pty,raw,echo=0 2>log & until grep -q 'starting data' log; do sleep 0.05; done; grep -c 'N PTY is /dev/pts/' log; kill $!",
    prints: /^2\n$/,
  },
  {
    line:
      `socat pty,link=a,b9600,cstopb,mode=666 pty,link=b,rawer & ${CABLE}; stty -a <a | grep -o -e ' 9600' -e '.cstopb' -e '.icanon'; stat -Lc %a a; kill $!`,
    prints: /^ 9600\n cstopb\n icanon\n666\n$/,
  },
  {
    line:
      "socat PTY,link=a,rawer EXEC:cat & there a; sleep 0.2; echo hi | socat -t 2 - ./a,raw,echo=0,b115200; kill $!",
    prints: HI,
  },
  {
    line:
      "socat PTY,link=a,rawer TCP-LISTEN:$L,fork & echo $! >pid; up $L; exec 3<a; echo hi | send $L >/dev/null 3<&- & head -n 1 <&3; wait $!; kill $(cat pid)",
    prints: HI,
  },
  {
    line:
      "touch f; chmod 600 f; for o in mode=666 umask=0 perm-late=640; do socat -u /dev/null OPEN:f,creat,$o; stat -c %a f; done",
    prints: /^600\n600\n640\n$/,
  },
  {
    line:
      "umask 022; socat -u /dev/null CREATE:a,mode=666; socat -u /dev/null CREATE:b,mode=666,umask=002; stat -c %a a b",
    prints: /^644\n664\n$/,
  },
  {
    line:
      "socat.real -u UNIX-RECV:s CREATE:got & there s; echo a | socat - UNIX-CLIENT:s && echo b | socat -u - ./s && until grep -q b got; do sleep 0.02; done; cat got; kill $!",
    prints: /^a\nb\n$/,
  },
  { line: "echo hi | socat -t 20 - TCP:127.0.0.1:$P,connect-timeout=0", peer: "echo", prints: HI },
  { line: "echo hi | socat -u - 'CREATE:name '; cat 'name '", prints: HI },
  {
    line:
      "socat PTY,link=a,rawer,wait-slave,pty-interval=0.05 TCP:127.0.0.1:$P & there a; (printf hi; sleep 1) >a; wait $!; true",
    peer: "sink",
    prints: NOTHING,
    // No newline, since socat makes the link before it makes the terminal raw.
    got: /^hi$/,
  },
]);

// Debian's socat has no SOCKS5 yet.
compare({ name: "socat" }, [
  {
    line: `${PROXY}; echo hi | socat -t 20 - SOCKS5-CONNECT:127.0.0.1:$L:localhost:$P; kill $!`,
    peer: "echo",
    prints: HI,
    got: HI,
  },
], 0);
