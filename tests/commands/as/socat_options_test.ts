// socat's options and endings, one habit at a time. Its addresses are in socat_test.ts.
import { compare } from "./comparison.ts";

const HI = /^hi\n$/;
const FETCH = "up $L; socat.real -u TCP:127.0.0.1:$L -; wait $!";
const TLS = "cert=cert.pem,key=key.pem";
const CLIENT_CERTIFICATE =
  "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout me.key -out me.crt " +
  "-subj '/C=XY/O=a, CN = root/OU=one/CN=me/OU=two' -addext basicConstraints=CA:FALSE " +
  "-addext subjectAltName=DNS:a.test,DNS:b.test,IP:127.0.0.1 2>/dev/null";
const TELL = "echo 'env | grep -e _X509 | sort' >tell";

compare({ name: "socat", real: "socat" }, [
  // Listeners.
  {
    line: "socat UDP4-RECVFROM:$L,bind=127.0.0.1 PIPE & up $L; echo hi | usend $L 1; wait $!",
    prints: HI,
  },
  {
    line:
      `socat OPENSSL-LISTEN:$L,reuseaddr,${TLS},verify=0 PIPE & up $L; echo no TLS at all | send $L >/dev/null; wait $!`,
    prints: /^$/,
    code: 1,
  },
  {
    line: "socat TCP-LISTEN:$L,reuseaddr,fork,range=127.0.0.2/32 TCP:127.0.0.1:$P & up $L; " +
      "netrex --quiet -d 127.0.0.1:$L; echo $?; echo hi | socat - TCP:127.0.0.1:$L; echo $?; kill $!",
    prints: /^0\n0\n$/,
  },
  {
    line: "socat TCP-LISTEN:$L,reuseaddr,reuseport PIPE & up $L; " +
      "for o in ,reuseport ''; do socat TCP-LISTEN:$L,reuseaddr,accept-timeout=0.1$o PIPE; echo $?; done; kill $!",
    prints: /^0\n1\n$/,
  },
  {
    line:
      "socat TCP-LISTEN:$L,reuseaddr,fork,accept-timeout=1.5 PIPE & up $L; echo hi | send $L; wait $!",
    prints: HI,
  },
  {
    line:
      "SOCAT_DEFAULT_LISTEN_IP=6 socat TCP-LISTEN:$L,reuseaddr PIPE & up $L; echo hi | socat.real -t 20 - TCP6:[::1]:$L; wait $!",
    prints: HI,
  },

  {
    line:
      "socat TCP-LISTEN:$L,reuseaddr,range=localhost:255.255.255.255 PIPE & up $L; echo hi | send $L; wait $!",
    prints: HI,
  },

  // What a command is told.
  {
    line:
      `${CLIENT_CERTIFICATE}; ${TELL}; socat OPENSSL-LISTEN:$L,reuseaddr,${TLS},cafile=me.crt EXEC:'sh tell' & up $L; ` +
      "socat.real -u SSL:localhost:$L,verify=0,cert=me.crt,key=me.key - | grep -v X509V3; wait $!",
    prints:
      /_COMMONNAME=me\n[^]*UNITNAME=one \/\/ two\n[^]*_SUBJECT=C = XY, O = "a, CN = root", OU/,
  },
  {
    line:
      `${CLIENT_CERTIFICATE}; ${TELL}; socat OPENSSL-LISTEN:$L,reuseaddr,${TLS},verify=0 EXEC:'sh tell' & up $L; ` +
      "socat.real -u SSL:localhost:$L,verify=0,cert=me.crt,key=me.key -; wait $!",
    prints: /^$/,
  },
  {
    line:
      "socat UDP4-RECVFROM:$L,bind=127.0.0.1,ip-pktinfo SYSTEM:'cat >/dev/null; echo $SOCAT_IP_DSTADDR $SOCAT_IP_IF >told' & " +
      "up $L; echo hi | usend $L; wait $!; cat told",
    prints: /^127.0.0.1 lo\n$/,
  },
  {
    line: "socat -lp my -u SYSTEM:'echo ${MY_VERSION%.*} ${SOCAT_VERSION-none}' -",
    prints: /^1.7.4 none\n$/,
  },

  // Files.
  {
    line:
      "socat -u ./missing,ignoreeof - >out & there missing; echo hi >>missing; until [ -s out ]; do sleep 0.02; done; kill $!; cat out",
    prints: HI,
  },
  {
    line:
      "echo hi >f; touch -a -d 2001-01-01 f; socat -u OPEN:f,o-noatime -; socat -u -,o-noatime - <f; stat -c %x f | cut -c1-4",
    prints: /^hi\nhi\n2001\n$/,
  },
  {
    line:
      "socat -u UNIX-LISTEN:s,unlink-close=0 PIPE:p,unlink-close=0 & there s; socat.real -u /dev/null UNIX:s,retry=9 & " +
      "until [ -p p ]; do sleep 0.02; done; cat p; wait; socat -u /dev/null PTY,link=t,unlink-close=0; ls -d p s t",
    prints: /^p\ns\nt\n$/,
  },
  {
    line:
      "echo old >left; echo hi | socat -t 20 -r left -R right - EXEC:'tr a-z A-Z'; cat left right",
    prints: /^HI\nold\nhi\nHI\n$/,
  },

  {
    line:
      "printf 'a\\nb\\n' >f; (read first <&5; socat -u FD:5 STDERR; echo c >&2) 5<f 2>log; cat log",
    prints: /^b\nc\n$/,
  },
  {
    line: "bash -c 'socat -u FD:5 - 5<>/dev/tcp/127.0.0.1/$P'",
    peer: "banner",
    prints: /^banner\n$/,
    needs: ["bash"],
  },

  { line: "socat -u FD:12 - 2>/dev/null | wc -c", prints: /^0\n$/ },

  // Endings.
  { line: "printf 'hi\\nb' | socat -t 2e1 -b 0x10 -,escape=0142 PIPE", prints: HI },
  {
    line: "echo hi | socat -t 100000000 -T 1e9 - TCP:127.0.0.1:$P,connect-timeout=99999999",
    peer: "echo",
    prints: HI,
  },
  { line: "socat -T 0.1 PIPE PIPE && echo hi", prints: HI },
  {
    line:
      "socat -u OPEN:data,readbytes=100000 - | wc -c; socat -t 20 - TCP:127.0.0.1:$P,readbytes=3 </dev/null",
    peer: "banner",
    prints: /^100000\nban$/,
  },
  {
    line:
      "socat -u UDP-RECV:$L,bind=127.0.0.1,null-eof - & up $L; echo hi | socat -u - UDP-SENDTO:127.0.0.1:$L,shut-null; wait $!",
    prints: HI,
  },

  // Clients.
  {
    line:
      "socat.real -d -d UNIX-LISTEN:s PIPE 2>log & there s; echo hi | socat -t 20 - UNIX-CONNECT:s,bind=me,retry=9; wait $!; grep -c 'from AF=1 .me' log; ls me",
    prints: /^hi\n1\n$/,
    code: 2,
  },
  {
    line:
      "socat.real UNIX-RECVFROM:s SYSTEM:'cat; ls me' & there s; echo hi | socat -t 1 - UNIX-SENDTO:s,bind=me; wait $!",
    prints: /^hi\nme\n$/,
  },

  // READ!!WRITE.
  {
    line:
      "socat -t 20 'EXEC:echo hi!!SYSTEM:tr a-z A-Z >out' PIPE; until [ -s out ]; do sleep 0.02; done; cat out",
    prints: /^HI\n$/,
  },
  {
    line: "socat -t 20 'OPEN:data!!TCP:127.0.0.1:'$P PIPE",
    peer: "sink",
    prints: /^$/,
    got: /^[^]{300000}$/,
  },
  { line: "echo hi | socat -t 1 - './f,ignoreeof!!./f'", prints: HI },
  {
    line:
      `socat -t 2 'TCP-LISTEN:'$L',reuseaddr,fork!!OPEN:log,creat,append' PIPE & up $L; echo hi | send $L; kill $!; cat log`,
    prints: HI,
  },
  { line: `echo hi | socat -U TCP-LISTEN:$L,reuseaddr '-!!EXEC:missing' & ${FETCH}`, prints: HI },
], 0);
