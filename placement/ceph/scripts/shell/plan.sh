# Stops unless the cluster still matches the dump, apart from this plan's own changes.
check() {
  read_map
  printf '%s\n' "$map" | grep -qx "crush_version $crush_version" ||
    stop "the CRUSH map has changed since the report. Plan again."
  for osd in $receivers; do
    printf '%s\n' "$map" | grep -q "^osd\.$osd up  *in " || stop "osd.$osd is not up and in."
  done
  groups=$(ask pg dump pgs_brief 2>/dev/null) || stop "ceph pg dump failed."
  # A line for each group: its id, OSDs and entries, and whether it is served from those OSDs.
  state=$(printf '%s\n' "$entries" "$groups" | awk '
    NF == 2 { found[$1] = $2 }
    NF > 2 && $1 ~ /^[0-9]+\.[0-9a-f]+$/ {
      gsub(/NONE/, "2147483647")
      up = length($3) > 2 ? substr($3, 2, length($3) - 2) : "none"
      print $1, up, ($1 in found ? found[$1] : "none"), ($2 ~ /active/ && $3 == $5)
    }')
  moved=$(printf '%s\n' "$changes" "$state" | awk '
    NF == 5 { old[$1] = $2 " " $4; up[$1] = $3 ","; new[$1] = $5 }
    NF == 4 && $1 in old && $2 " " $3 != old[$1] && $3 != new[$1] && index($2 ",", up[$1]) != 1 {
      printf " %s", $1
    }')
  [ -z "$moved" ] || stop "these groups have moved since the dump:$moved. Plan again."
  digest=$(printf '%s\n' "$changes" "$state" |
    awk 'NF == 5 { planned[$1] } NF == 4 && !($1 in planned) { print $1, $2, $3 }' |
    LC_ALL=C sort | sha256sum)
  [ "${digest%% *}" = "$other_groups" ] ||
    stop "groups outside the plan have moved, split or merged since the dump. Plan again."
}

# The number of groups in $started that are not yet served from their new OSDs.
unfinished() {
  printf '%s\n' "$changes" "$state" | awk -v started="$started " '
    NF == 5 && index(started, " " $1 " ") { up[$1] = $3 "," }
    NF == 4 && $1 in up && !($4 && index($2 ",", up[$1]) == 1) { count++ }
    END { print count + 0 }'
}

# Starts a stage once the previous backfill has finished, unless a flag has paused backfill.
stage() {
  if [ "$1" -gt "$last_stage" ]; then
    echo "Stopped before stage $1 of $stages, as asked. Run this again to go on."
    exit 0
  fi
  check
  while [ "$(unfinished)" != 0 ]; do
    printf '%s\n' "$map" | grep -Eq '^flags .*no(rebalance|backfill|recover)' && break
    echo "Waiting for $(unfinished) groups. It is safe to interrupt, and to run this again later."
    sleep 5
    check
  done
  started=
  echo "Stage $1 of $stages"
}

# Whether the monitor now maps a group to these OSDs, or to a set that starts with them.
is_on() {
  answer=$(ask pg map "$1") || stop "ceph pg map failed."
  case $answer in *" up [$2]"* | *" up [$2,"*) ;; *) return 1 ;; esac
}

# Whether a group's change is still to be made.
pending() {
  look_up "$1"
  started="$started $1"
  [ "$its_entries" != "$new_entries" ] || return 1
  is_on "$1" "$old_up" || is_on "$1" "$new_up" || stop "$1 has moved since the dump. Plan again."
}

# Ceph reports success even for an entry that it then drops as invalid, so check the result.
confirm() {
  is_on "$1" "$new_up" || stop "Ceph did not put $1 on $new_up. The undo script restores it."
}

last_stage=${1:-$stages}
started=
case $last_stage in *[!0-9]*) stop "the only argument is the last stage to run." ;; esac
check
if ceph balancer status 2>/dev/null | grep -q '"active": true'; then
  echo "The balancer is on, and may take these changes back; see: ceph balancer off" >&2
fi
