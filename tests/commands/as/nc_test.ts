import { compare } from "./comparison.ts";

compare({ name: "nc", real: "nc.openbsd" }, [
  { line: "echo hi | nc -N 127.0.0.1 $P", peer: "echo", prints: /^hi\n$/, got: /^hi\n$/ },
  { line: "echo hi | nc -lN $L & up $L; send $L </dev/null; wait $!", prints: /^hi\n$/ },
]);
