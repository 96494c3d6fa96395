// A terminal's or serial port's settings on Linux, in the words of stty.
import { UsageError } from "../base/errors.ts";
import { libc, orThrow } from "./libc.ts";

/** The kernel's `struct termios2`: four words of flags, 20 bytes of characters, and two speeds. */
export type Termios = Uint32Array<ArrayBuffer>;
/** Applied in order. */
export type TerminalSetup = readonly ((termios: Termios) => void)[];

const [TCGETS2, TCSETS2] = [0x802c542an, 0x402c542bn];
const [INPUT, OUTPUT, CONTROL, LOCAL] = [0, 1, 2, 3];
const [INPUT_SPEED, OUTPUT_SPEED, WORDS] = [9, 10, 11];
const [EOF_BYTE, TIME_BYTE, MIN_BYTE] = [17 + 4, 17 + 5, 17 + 6];
const [SPEED_BITS, OTHER_SPEED, SIZE_BITS] = [0x100f100f, 0x1000, 0x30];

/** The names of each word's bits, from the lowest up. A dot is a bit that is not offered. */
const BITS = [
  "ignbrk brkint ignpar parmrk inpck istrip inlcr igncr icrnl iuclc ixon ixany ixoff imaxbel iutf8",
  "opost olcuc onlcr ocrnl onocr onlret ofill ofdel",
  `. . . . . . cstopb cread parenb parodd hupcl clocal${" .".repeat(19)} crtscts`,
  "isig icanon xcase echo echoe echok echonl noflsh tostop echoctl echoprt echoke . . . iexten",
].map((names) => names.split(" "));

export const TERMINAL_FLAGS: readonly string[] = BITS.flat().filter((name) => name !== ".");

const SETS: Record<string, string> = {
  raw: "-ignbrk -brkint -ignpar -parmrk -inpck -istrip -inlcr -igncr -icrnl -iuclc -ixon -ixany " +
    "-ixoff -imaxbel -opost -isig -icanon -xcase min=1 time=0",
  sane:
    "cread -ignbrk brkint -inlcr -igncr icrnl -iuclc -ixany -ixoff imaxbel opost -olcuc onlcr " +
    "-ocrnl -onocr -onlret -ofill -ofdel isig icanon iexten echo echoe echok -echonl -noflsh " +
    "-xcase -tostop -echoprt echoctl echoke",
};

/** Each has a code of its own: 1 to 15, and then 0x1001 on. Older programs know no other speed. */
const SPEEDS = [
  ...[50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400],
  ...[57600, 115200, 230400, 460800, 500000, 576000, 921600, 1000000, 1152000, 1500000],
  ...[2000000, 2500000, 3000000, 3500000, 4000000],
];

const setBits = (word: number, mask: number, bits: number) => (termios: Termios) =>
  void (termios[word] = termios[word] & ~mask | bits);

function speed(baud: number): TerminalSetup {
  const at = SPEEDS.indexOf(baud);
  const code = at < 0 ? OTHER_SPEED : at < 15 ? at + 1 : OTHER_SPEED + at - 14;
  return [
    setBits(CONTROL, SPEED_BITS, code),
    (termios) => termios[INPUT_SPEED] = termios[OUTPUT_SPEED] = baud,
  ];
}

/** Words such as `raw`, `-echo`, `cs7`, `min=1` or `9600`, with commas or spaces between them. */
export function parseTerminalSetup(text: string): TerminalSetup {
  return text.toLowerCase().split(/[\s,]+/).filter(Boolean).flatMap((setting): TerminalSetup => {
    if (Object.hasOwn(SETS, setting)) return parseTerminalSetup(SETS[setting]);
    if (setting === "keep") return [];
    if (/^[1-9]\d{0,8}$/.test(setting)) return speed(Number(setting));
    if (/^cs[5-8]$/.test(setting)) {
      return [setBits(CONTROL, SIZE_BITS, Number(setting[2]) - 5 << 4)];
    }
    const [, which, count] = /^(min|time)=(\d+)$/.exec(setting) ?? [];
    if (Number(count) < 256) {
      const byte = which === "min" ? MIN_BYTE : TIME_BYTE;
      return [(termios) => new Uint8Array(termios.buffer)[byte] = Number(count)];
    }
    const name = setting.replace(/^-/, "");
    const word = [INPUT, OUTPUT, CONTROL, LOCAL].find((each) => BITS[each].includes(name));
    if (word === undefined || name === ".") {
      const examples = "raw, sane, -echo, cs7, parenb, cstopb, crtscts or 9600";
      throw new UsageError(
        `unknown terminal setting '${setting}'; write stty's, such as ${examples}`,
      );
    }
    const bit = 1 << BITS[word].indexOf(name);
    return [setBits(word, bit, name === setting ? bit : 0)];
  });
}

/** The result puts back what was there before. */
export function setUpTerminal(fd: number, setup: TerminalSetup): () => void {
  if (setup.length === 0) return () => {};
  const before = new Uint32Array(WORDS);
  if (libc.ioctl(fd, TCGETS2, before) < 0) throw new Error("it is not a terminal or a serial port");
  const termios = before.slice();
  for (const change of setup) change(termios);
  orThrow(libc.ioctl(fd, TCSETS2, termios));
  return () => void libc.ioctl(fd, TCSETS2, before);
}

/** The character that hands a reader an unfinished line, if the terminal gives whole lines. */
export function endOfFileCharacter(fd: number): number | undefined {
  const termios = new Uint32Array(WORDS);
  libc.ioctl(fd, TCGETS2, termios);
  const givesLines = termios[LOCAL] & 1 << BITS[LOCAL].indexOf("icanon");
  return givesLines && new Uint8Array(termios.buffer)[EOF_BYTE] || undefined;
}
