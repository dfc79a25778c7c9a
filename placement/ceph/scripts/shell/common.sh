stop() {
  echo "Stopped: $*" >&2
  exit 1
}

# Prints Ceph's answer without the carriage returns that `kubectl exec -t` or `docker exec -t` adds.
ask() {
  answer=$(ceph "$@") && printf '%s\n' "$answer" | tr -d '\r'
}

# Sets $map, and $entries to a line such as "1.3 pg_upmap_items=3,0;" for each group with any.
read_map() {
  map=$(ask osd dump) || stop "ceph osd dump failed."
  printf '%s\n' "$map" | grep -qx "fsid $fsid" ||
    stop "this is another cluster; the plan is for $fsid."
  entries=$(printf '%s\n' "$map" | tr -d '[]' | awk '
    $1 ~ /^pg_upmap/ { found[$2] = found[$2] $1 "=" $3 ";" }
    END { for (group in found) print group, found[group] }')
}

# Sets $old_up, $new_up, $old_entries and $new_entries for a group of the plan, and $its_entries.
look_up() {
  read -r group old_up new_up old_entries new_entries <<END
$(printf '%s\n' "$changes" | awk -v group="$1" '$1 "" == group ""')
END
  its_entries=$(printf '%s\n' "$entries" | awk -v group="$1" '$1 "" == group "" { print $2 }')
  its_entries=${its_entries:-none}
}
