import { folder, prepare } from "../support/builds.ts";
import { Host } from "../support/namespaces.ts";
import type { Scope } from "../support/scope.ts";

/** Where scripts/platforms has put the downloads. */
export const DIST = Deno.env.get("NETREX_DIST")!;

/** A root that holds only BusyBox and musl. Gives its path, and a way to run a script there, in a host whose network leads nowhere. */
export async function bareRoot(t: Scope) {
  const [root, host] = [folder(t, "root"), new Host(t)];
  await prepare(
    t,
    `mkdir -p bin lib dev proc etc/ssl/certs root tmp opt usr/local/bin && chmod 1777 tmp
     cp "$NETREX_BUSYBOX" bin/busybox && cp -L /lib/ld-musl-x86_64.so.1 lib
     chroot . /bin/busybox --install -s /bin
     echo root:x:0:0::/root:/bin/sh >etc/passwd && echo root:x:0: >etc/group`,
    root,
  );
  const run = (script: string, { readOnly = false, user = "0:0" } = {}) => {
    const mounts = `${
      readOnly ? 'mount -o bind,ro "$0" "$0" &&' : ""
    } mount --rbind /dev "$0/dev" &&
      mount -t proc proc "$0/proc" && exec chroot --userspec=${user} "$0" "$@"`;
    const shell = ["/bin/env", "-i", "PATH=/usr/local/bin:/bin", "/bin/sh", "-ec", script];
    return t.spawn(["unshare", "--mount", "sh", "-c", mounts, root, ...shell], {
      host,
      stdin: "null",
    });
  };
  return { root, host, run };
}
