// The tree of processes, as Linux's /proc has it. Elsewhere a process has no known descendants.

export interface Descendant {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  /** Whether it has exited, and waits to be reaped. */
  readonly isZombie: boolean;
}

function describe(pid: number): Descendant | undefined {
  try {
    const stat = Deno.readTextFileSync(`/proc/${pid}/stat`);
    // The fields follow the program's name, which may hold any character.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const [state, parent, group] = fields;
    // A process whose first thread has exited shows as a zombie while its others run.
    const isZombie = state === "Z" && fields[17] === "1";
    return { pid, parent: Number(parent), group: Number(group), isZombie };
  } catch {
    return undefined;
  }
}

function everyProcess(): Descendant[] {
  try {
    return [...Deno.readDirSync("/proc")].filter(({ name }) => /^\d+$/.test(name))
      .flatMap(({ name }) => describe(Number(name)) ?? []);
  } catch {
    return [];
  }
}

/** Parents come before their children. */
export function descendantsOf(pid: number): Descendant[] {
  const childrenOf = Map.groupBy(everyProcess(), ({ parent }) => parent);
  const found = [...childrenOf.get(pid) ?? []];
  for (const each of found) found.push(...childrenOf.get(each.pid) ?? []);
  return found;
}
