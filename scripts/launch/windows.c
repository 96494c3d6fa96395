/* netrex.exe of the Windows download. It does what start.sh does, and runs lib\netrex.exe, which is
   Deno. A batch file would not do: cmd.exe rewrites arguments, and asks a question at Ctrl-C. */
#include <stdio.h>
#include <wchar.h>
#include <windows.h>

/* The longest that a path, a variable or a command line can be. */
#define LONGEST 32768

static wchar_t folder[LONGEST], program[LONGEST], line[LONGEST], value[LONGEST], lent[512];

static int fail(const wchar_t *action, const wchar_t *what) {
  value[0] = 0;
  FormatMessageW(FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK,
                 NULL, GetLastError(), 0, value, LONGEST, NULL);
  fwprintf(stderr, L"netrex: cannot %ls %ls: %ls\n", action, what, value);
  return 1;
}

/* Sets a variable for Deno alone, unless the caller has set it. environment.ts takes it back. */
static void lend(const wchar_t *name, const wchar_t *setting) {
  if (GetEnvironmentVariableW(name, NULL, 0) > 0) return;
  SetEnvironmentVariableW(name, setting);
  SetEnvironmentVariableW(L"NETREX_LENT", wcscat(wcscat(lent, L" "), name));
}

/* Replaces the path of a symbolic link with that of its file. */
static void follow_link(wchar_t *path) {
  HANDLE file = CreateFileW(path, 0, FILE_SHARE_READ, NULL, OPEN_EXISTING, 0, NULL);
  DWORD length = GetFinalPathNameByHandleW(file, value, LONGEST, 0);
  /* It comes as \\?\C:\..., unless it is on a share. */
  if (length > 6 && length < LONGEST && value[5] == L':') wcscpy(path, value + 4);
  CloseHandle(file);
}

/* The arguments go on as they were typed, so that nothing is quoted twice. */
static const wchar_t *after_first_word(const wchar_t *text) {
  for (int quoted = 0; *text && (quoted || (*text != L' ' && *text != L'\t')); text++) {
    if (*text == L'"') quoted = !quoted;
  }
  return text;
}

/* The console gives Ctrl-C to the program too, which decides when to exit. */
static BOOL WINAPI keep_waiting(DWORD event) {
  return event == CTRL_C_EVENT || event == CTRL_BREAK_EVENT;
}

int wmain(void) {
  GetModuleFileNameW(NULL, folder, LONGEST);
  SetEnvironmentVariableW(L"NETREX_NAME", folder);
  follow_link(folder);
  *wcsrchr(folder, L'\\') = 0;

  lend(L"DENO_NO_UPDATE_CHECK", L"1");
  lend(L"DENO_NO_PACKAGE_JSON", L"1");
  lend(L"DENO_DISABLE_NODE_SHIM", L"1");
  lend(L"DENO_UNSTABLE_LAZY_DYNAMIC_IMPORTS", L"1");
  if (GetEnvironmentVariableW(L"NODE_OPTIONS", value, LONGEST) > 0) {
    lend(L"NETREX_HELD", value);
    SetEnvironmentVariableW(L"NODE_OPTIONS", NULL);
  }

  const wchar_t *form = L"\"%ls\" run --quiet --no-check " RUNTIME_FLAGS " --no-config \"%ls\\lib\\entry.mjs\"%ls";
  _snwprintf(program, LONGEST - 1, L"%ls\\lib\\netrex.exe", folder);
  if (_snwprintf(line, LONGEST - 1, form, program, folder, after_first_word(GetCommandLineW())) < 0) {
    SetLastError(ERROR_FILENAME_EXCED_RANGE);
    return fail(L"pass on", L"so long a command line");
  }

  /* If this process is killed, the program goes with it. Its children are its own affair. */
  HANDLE job = CreateJobObjectW(NULL, NULL);
  JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {
    .BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | JOB_OBJECT_LIMIT_SILENT_BREAKAWAY_OK,
  };
  SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, sizeof limits);
  SetConsoleCtrlHandler(keep_waiting, TRUE);

  STARTUPINFOW startup = {
    .cb = sizeof startup,
    .dwFlags = STARTF_USESTDHANDLES,
    .hStdInput = GetStdHandle(STD_INPUT_HANDLE),
    .hStdOutput = GetStdHandle(STD_OUTPUT_HANDLE),
    .hStdError = GetStdHandle(STD_ERROR_HANDLE),
  };
  PROCESS_INFORMATION child;
  if (!CreateProcessW(program, line, NULL, NULL, TRUE, CREATE_SUSPENDED, NULL, NULL, &startup, &child)) {
    return fail(L"run its other half (unpack the whole download),", program);
  }
  AssignProcessToJobObject(job, child.hProcess);
  ResumeThread(child.hThread);

  DWORD status = 1;
  WaitForSingleObject(child.hProcess, INFINITE);
  GetExitCodeProcess(child.hProcess, &status);
  return (int)status;
}
