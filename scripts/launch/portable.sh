# The portable netrex. It unpacks the archive that follows this script once, and then runs from there.
# Variables cross from the build and to start.sh, functions are called by name, and every sh has -O:
# shellcheck shell=sh disable=SC2034,SC2154,SC2317,SC3067

# Starts no other program, since this is all that a warm start does.
netrex_exec_if_unpacked() {
  netrex_folder=$1/$netrex_id
  shift
  [ -O "$netrex_folder" ] && [ ! -L "$netrex_folder" ] && [ -x "$netrex_folder/netrex" ] || return
  # Cleaners of temporary folders remove files one by one.
  for netrex_file in $netrex_files; do
    [ -O "$netrex_folder/$netrex_file" ] || return
  done
  netrex_lend DENO_DIR "$netrex_folder/deno"
  netrex_deno=$netrex_folder/netrex
  netrex_exec --no-config "$netrex_folder/entry.mjs" "$@"
}

netrex_give_up() {
  printf '%s\n' "$1"
  exit "${2:-1}"
}

# Gives up if another user could change what is at $1, through that folder or one above it.
netrex_require_private() {
  path=$1
  while [ ! -d "$path" ]; do path=$(dirname "$path"); done
  path=$(cd "$path" 2>/dev/null && pwd -P) || netrex_give_up "cannot enter it"
  me=$(id -u)
  # Many systems give each user a group of the same name, and let it write.
  own_group=$([ "$(id -gn 2>&1)" != "$(id -un 2>&1)" ] || id -g)
  while :; do
    read -r mode _ owner group _ <<END
$(ls -ldn "$path")
END
    [ "$owner" = "$me" ] || [ "$owner" = 0 ] || netrex_give_up "$path belongs to another user"
    case $mode in
      ?????????[tT]*) ;;
      ????????w*) netrex_give_up "other users can write to $path" ;;
      ?????w*) [ "$group" = "$own_group" ] || netrex_give_up "other users can write to $path" ;;
    esac
    [ "$path" != / ] || break
    path=$(dirname "$path")
  done
}

# Unpacks into cache $1, or prints why not. Status 2 means that no other cache would do better.
netrex_unpack() (
  exec </dev/null
  umask 077
  folder=$1/$netrex_id
  netrex_require_private "$folder"
  mkdir -p "$folder" 2>/dev/null || netrex_give_up "cannot write there"
  netrex_require_private "$folder"
  if [ ! -O "$1" ] || [ ! -O "$folder" ] || [ -L "$folder" ]; then
    netrex_give_up "it is not yours"
  fi
  scratch=$(mktemp -d "$folder/unpack.XXXXXX" 2>/dev/null) || netrex_give_up "cannot write there"
  trap 'rm -rf "$scratch"' EXIT
  trap 'exit 1' HUP INT TERM

  if ! said=$(tail -n "+$netrex_archive_line" "$0" | tar -xzof - -C "$scratch" 2>&1); then
    tail -n "+$netrex_archive_line" "$0" | gzip -t 2>/dev/null ||
      netrex_give_up "$0 is damaged or cut short; get it again" 2
    netrex_give_up "$(printf '%s\n' "$said" | head -n 1)"
  fi
  # Linux keeps a file that was written in large blocks in large pages, and starts it sooner.
  dd if="$scratch/netrex" of="$scratch/.copy" bs=16384k 2>/dev/null &&
    chmod 700 "$scratch/.copy" && mv -f "$scratch/.copy" "$scratch/netrex"
  [ -x "$scratch/netrex" ] || netrex_give_up "programs cannot be run from there"
  "$scratch/netrex" -V >/dev/null 2>&1 ||
    netrex_give_up "$0 is for $netrex_target (on Linux, with glibc), and does not run here" 2

  # Copies that start together need no lock: each file arrives whole, and a link never replaces one.
  ln "$scratch"/* "$folder" 2>/dev/null
  for file in $netrex_files; do
    [ -O "$folder/$file" ] || mv -f "$scratch/$file" "$folder" || netrex_give_up "cannot write there"
  done
)

netrex_fail() {
  printf 'netrex: %s\n' "$1" >&2
  exit 1
}

netrex_reasons=
netrex_unpack_and_exec() {
  [ -f "$0" ] || netrex_fail "cannot unpack itself from a pipe; save it as a file, and run that"
  for netrex_tool in tail tar gzip; do
    command -v "$netrex_tool" >/dev/null || netrex_fail "cannot unpack itself: it needs $netrex_tool"
  done
  netrex_reason=$(netrex_unpack "$1")
  [ $? != 2 ] || netrex_fail "$netrex_reason"
  [ -n "$netrex_reason" ] || netrex_exec_if_unpacked "$@"
  netrex_reasons="$netrex_reasons$1 (${netrex_reason:-cannot run from there}), "
}

# Calls function $1 with each place for a cache in turn, and the arguments that follow.
netrex_each_cache() {
  netrex_try=$1
  shift
  case ${XDG_CACHE_HOME-} in /*) $netrex_try "$XDG_CACHE_HOME/netrex" "$@" ;; esac
  case ${HOME-} in /*) [ ! -d "$HOME" ] || $netrex_try "$HOME/.cache/netrex" "$@" ;; esac
  netrex_user=$(id -u)
  case ${TMPDIR-} in
    /*) $netrex_try "${TMPDIR%/}/netrex-$netrex_user" "$@" ;;
    *) for netrex_tmp in /tmp /var/tmp; do $netrex_try "$netrex_tmp/netrex-$netrex_user" "$@"; done ;;
  esac
}

netrex_each_cache netrex_exec_if_unpacked "$@"
netrex_each_cache netrex_unpack_and_exec "$@"
netrex_fail "cannot unpack itself into $netrex_reasons""so set XDG_CACHE_HOME to a folder of your own"
