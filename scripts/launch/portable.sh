# The portable netrex. It unpacks the archive that follows this script once, and then runs from there.
# Variables cross from the build and to start.sh, functions are called by name, and every sh has -O and -nt:
# shellcheck shell=sh disable=SC2015,SC2034,SC2154,SC2317,SC3013,SC3067

# Starts no other program, since this is all that a warm start does.
netrex_exec_if_unpacked() {
  netrex_folder=$1/$netrex_id
  shift
  [ -O "$netrex_folder" ] && [ ! -L "$netrex_folder" ] && [ -x "$netrex_folder/netrex" ] || return
  # Cleaners of temporary folders remove files one by one, and each removal dates the folder anew.
  if [ ! "$netrex_folder/whole" -nt "$netrex_folder" ]; then
    for netrex_file in $netrex_files; do
      [ -O "$netrex_folder/$netrex_file" ] || return
    done
    { echo >"$netrex_folder/whole"; } 2>/dev/null
  fi
  netrex_lend DENO_DIR "$netrex_folder/deno"
  netrex_deno=$netrex_folder/netrex netrex_libraries=${netrex_carries_libc:+$netrex_folder}
  netrex_exec "$netrex_folder/entry.mjs" "$@"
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

# A warm start ends here, before the shell has read the rest.
netrex_each_cache netrex_exec_if_unpacked "$@"

netrex_give_up() {
  printf '%s\n' "$1"
  exit "${2:-1}"
}

netrex_full="the disk is full, and it needs 100 MB"

# $1 is what the tool said.
netrex_cannot_write() {
  case $1 in *'No space'* | *'uota exceeded'*) netrex_give_up "$netrex_full" ;; esac
  netrex_give_up "cannot write there"
}

netrex_is_running_from() {
  # Linux refuses to write to a program that is running, in whichever container.
  (: >>"$1/netrex") 2>/dev/null || return 0
  if [ -r /proc/self/cmdline ]; then
    grep -qsF "$1/" /proc/[0-9]*/cmdline
  else
    running=$(ps -axww -o command 2>/dev/null) || return 0
    case $running in *"$1/"*) ;; *) return 1 ;; esac
  fi
}

# Removes from cache $1 each earlier version, and each other build of this one, that is not in use.
# Later versions stay, so that two which are used in turn do not keep removing each other.
netrex_remove_old_builds() {
  for old in "$1"/[0-9]*.[0-9]*.[0-9]*-*-????????????????; do
    name=${old##*/}
    version=${name%%-*}
    if [ "$version" = "${netrex_id%%-*}" ]; then
      [ "${name%-*}" = "${netrex_id%-*}" ] && [ "$name" != "$netrex_id" ] || continue
    else
      earlier=$(printf '%s\n' "$version" "${netrex_id%%-*}" | sort -t. -k1,1n -k2,2n -k3,3n | head -n 1)
      [ "$earlier" = "$version" ] || continue
    fi
    # One with no program yet is being unpacked.
    [ -O "$old" ] && [ ! -L "$old" ] && [ -f "$old/netrex" ] || continue
    netrex_is_running_from "$old" || rm -rf "$old" 2>/dev/null
  done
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
  export LC_ALL=C
  umask 077
  folder=$1/$netrex_id
  netrex_require_private "$folder"
  said=$(mkdir -p "$folder" 2>&1) || netrex_cannot_write "$said"
  netrex_require_private "$folder"
  if [ ! -O "$1" ] || [ ! -O "$folder" ] || [ -L "$folder" ]; then
    netrex_give_up "it is not yours"
  fi
  netrex_remove_old_builds "$1"
  scratch=$(mktemp -d "$folder/unpack.XXXXXX" 2>&1) || netrex_cannot_write "$scratch"
  trap 'rm -rf "$scratch"' EXIT
  trap 'exit 1' HUP INT TERM

  if ! said=$(tail -n "+$netrex_archive_line" "$0" | tar -xzof - -C "$scratch" 2>&1); then
    tail -n "+$netrex_archive_line" "$0" | gzip -t 2>/dev/null ||
      netrex_give_up "$0 is damaged or cut short; get it again" 2
    # Each tar has its own words for this, and GNU's do not name the cause.
    dd if=/dev/zero of="$scratch/.room" bs=1024k count=1 2>/dev/null || netrex_give_up "$netrex_full"
    netrex_give_up "$(printf '%s\n' "$said" | head -n 1)"
  fi
  set -- "$scratch/netrex"
  [ -z "$netrex_carries_libc" ] || set -- "$1" --library-path "$scratch" "$scratch/runtime"
  # Linux keeps a file that was written in large blocks in large pages, and starts it sooner.
  dd if="${4-$1}" of="$scratch/.copy" bs=16384k 2>/dev/null &&
    chmod 700 "$scratch/.copy" && mv -f "$scratch/.copy" "${4-$1}"
  [ -x "$1" ] || netrex_give_up "programs cannot be run from there"
  if ! "$@" -V >/dev/null 2>&1; then
    case $netrex_target in
      linux-*-alpine | macos-*) hint='' ;;
      *) hint="; with no glibc, use netrex-$netrex_target-alpine" ;;
    esac
    netrex_give_up "$0 is for $netrex_target, and does not run here$hint" 2
  fi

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

netrex_each_cache netrex_unpack_and_exec "$@"
netrex_fail "cannot unpack itself into $netrex_reasons""so set XDG_CACHE_HOME to a folder of your own"
