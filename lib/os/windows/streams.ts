import { bindDll } from "./dll.ts";

const standardHandle = bindDll("kernel32", "GetStdHandle", "never", "i32");
const fileType = bindDll("kernel32", "GetFileType", "never", "isize");

const STD_INPUT_HANDLE = -10;
/** By FILE_TYPE_*. The only character device in use besides the console is NUL. */
const KINDS = [undefined, "file", "null", "pipe"] as const;

/** What stream 0, 1 or 2 is, given that it is not the console. */
export function kindOfStandardHandle(number: number): "file" | "null" | "pipe" | "other" {
  return KINDS[fileType(standardHandle(STD_INPUT_HANDLE - number))] ?? "other";
}
