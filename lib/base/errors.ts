/** Bad input on the command line. Exit status 2. */
export class UsageError extends Error {}

/** Something that went wrong at run time, already worded for the user. Exit status 1. */
export class Failure extends Error {
  constructor(message: string, readonly code?: string) {
    super(message);
  }
}

const CAUSES: Record<string, string> = {
  EACCES: "permission denied",
  EADDRINUSE: "address already in use",
  EADDRNOTAVAIL: "address not available on this host",
  EAFNOSUPPORT: "address family not supported",
  ECONNABORTED: "connection aborted",
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset by peer",
  EFBIG: "file too large (see ulimit -f)",
  EHOSTUNREACH: "no route to host",
  EMFILE: "too many open files (raise ulimit -n)",
  EMSGSIZE: "message too long for one datagram",
  ENETUNREACH: "network is unreachable",
  ENOENT: "no such file or directory",
  ENOTFOUND: "name not found",
  EAI_AGAIN: "name not found (no answer from a name server)",
  EPIPE: "broken pipe (the other end has closed)",
  ETIMEDOUT: "timed out",
};

/** Deno leaves `code` off some errors and gives only a class. */
const CODES_BY_NAME: Record<string, string> = {
  AddrInUse: "EADDRINUSE",
  AddrNotAvailable: "EADDRNOTAVAIL",
  BrokenPipe: "EPIPE",
  ConnectionRefused: "ECONNREFUSED",
  ConnectionReset: "ECONNRESET",
  NotConnected: "ENOTCONN",
  NotFound: "ENOENT",
  PermissionDenied: "EACCES",
  TimedOut: "ETIMEDOUT",
  TimeoutError: "ETIMEDOUT",
};

/** The POSIX-style name of an error from Deno, node or libc, such as `ECONNREFUSED`. */
export function codeOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  if ("code" in error && typeof error.code === "string") return error.code;
  // Windows words it in the user's language, so there it goes by the number.
  if (/failed to lookup address|\(os error 1100[1-4]\)/.test(error.message)) {
    return /Temporary failure|error 11002/.test(error.message) ? "EAI_AGAIN" : "ENOTFOUND";
  }
  if (/^Too many open files/.test(error.message)) return "EMFILE";
  if (/^File too large/.test(error.message)) return "EFBIG";
  return CODES_BY_NAME[error.name];
}

/** Why something failed, in a few plain words. */
export function causeOf(error: unknown): string {
  if (error instanceof Failure || error instanceof UsageError) return error.message;
  const known = CAUSES[codeOf(error) ?? ""];
  if (known) return known;
  const text = error instanceof Error ? error.message : String(error);
  return text.split("\n")[0].replace(/\.? \(os error \d+\).*/, "")
    .replace(/^[A-Z](?=[a-z])/, (initial) => initial.toLowerCase());
}

/** Puts what was tried in front of why it failed: "cannot connect to x:80: timed out". */
export function failedTo(action: string, error: unknown): Error {
  if (error instanceof UsageError) return error;
  return new Failure(`cannot ${action}: ${causeOf(error)}`, codeOf(error));
}

/** For a promise whose failure reaches the user by another path. */
export function ignore(): void {}

/** Puts which item it was in front of what is wrong with it. */
export function within<T>(item: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof UsageError) error.message = `${item}: ${error.message}`;
    throw error;
  }
}
