"""Classify operation names as reads, writes or other."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.records import OTHER, READ, WRITE, to_numpy


def operation_table(reads: str, writes: str, others: str = "") -> dict[str, int]:
    """Map the words of three space-separated lists to READ, WRITE and OTHER."""
    lists = {READ: reads, WRITE: writes, OTHER: others}
    return {word: op for op, words in lists.items() for word in words.split()}


HTTP = operation_table("get", "put post", "head options delete patch connect trace")
HDFS = operation_table("open", "create append truncate concat")
# Commands that have keys follow the flags in Redis's COMMAND list, but deletes of keys are OTHER.
REDIS = operation_table(
    "get mget getrange getbit substr strlen bitcount bitpos bitfieldro dump exists type ttl pttl "
    "expiretime pexpiretime touch hget hmget hgetall hkeys hvals hlen hexists hstrlen hscan "
    "hrandfield lindex llen lpos lrange scard sismember smismember smembers srandmember sscan "
    "sdiff sinter sunion sortro zcard zcount zlexcount zscore zmscore zrank zrevrank zrandmember "
    "zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscan pfcount "
    "geodist geohash geopos geosearch georadiusro xlen xpending xrange xrevrange jsonget "
    "georadiusbymemberro lcs sintercard xinfo xread zdiff zinter zintercard zunion httl hpttl "
    "hexpiretime hpexpiretime",
    "set mset msetnx setnx setex psetex setrange setbit getset getex getdel append bitfield incr "
    "incrby incrbyfloat decr decrby expire expireat pexpire pexpireat persist restore rename sort "
    "hset hsetnx hmset hdel hincrby hincrbyfloat lpush lpushx rpush rpushx lpop rpop blpop brpop "
    "linsert lrem lset ltrim lmove blmove rpoplpush brpoplpush sadd srem spop smove sdiffstore "
    "sinterstore sunionstore zadd zincrby zrem zpopmax zpopmin bzpopmax bzpopmin zremrangebylex "
    "zremrangebyrank zremrangebyscore zdiffstore zinterstore zunionstore zrangestore pfadd "
    "pfmerge geoadd georadius xadd xack xdel xtrim xclaim xautoclaim jsonset bitop blmpop bzmpop "
    "lmpop zmpop georadiusbymember geosearchstore pfdebug renamenx restoreasking xgroup "
    "xreadgroup xsetid hexpire hexpireat hpexpire hpexpireat hpersist hgetdel hgetex hsetex",
    "del unlink select ping echo auth hello info client config command cluster multi exec watch "
    "unwatch discard eval evalsha script publish subscribe scan keys dbsize replconf quit",
)
KNOWN_OPERATIONS = REDIS | HTTP
KNOWN_OPERATIONS |= operation_table(
    "r rd rs ra rm ram rsm read reads pread pread64 readv preadv gets gat gats getlease getitem "
    "getobject getblob s3getobject storageobjectsget fetch select download restgetobject "
    "websitegetobject restcopyobjectget restcopypartget getobj",
    "w wr ws wm wsm wfs fws fwfs wfsm write writes pwrite pwrite64 writev pwritev setlease add "
    "replace cas prepend insert update upsert upload putitem updateitem putobject putobjectpart "
    "postobject uploadpart putblob putblock s3putobject storageobjectscreate restputobject "
    "restpostobject restputpart putobj restcopyobject restcopypart copyobject copyobjectpart "
    "uploadpartcopy",
    "d n f remove copy list stat open close trim flush sync fsync getattr lookup restheadobject "
    "restdeleteobject headobject deleteobject headbucket listobjects "
    "listobjectsv2 listbuckets",
)
# These have such a meaning only in Redis. Scripts are OTHER, since MONITOR also logs their calls.
REDIS |= operation_table(
    "object memory digest vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vsim "
    "arcount arget argetrange argrep arinfo arlastitems arlen armget arnext arop arscan",
    "copy move migrate msetex increx xackdel xcfgset xdelex xidmprecord xnack vadd vrem vsetattr "
    "ardel ardelrange arinsert armset arring arseek arset",
    "acl asking bgrewriteaof bgsave debug evalro evalsharo failover fcall fcallro flushall flushdb "
    "function lastsave latency lolwut module monitor pfselftest psubscribe psync pubsub "
    "punsubscribe randomkey readonly readwrite replicaof reset role save shutdown slaveof slowlog "
    "spublish ssubscribe sunsubscribe swapdb sync time unsubscribe wait waitaof delex hotkeys "
    "trimslots",
)
# These could also be keys or headings, so they are no evidence of an operation column.
_COMMON_WORDS = (
    "d n f ram type ttl sort dump exists touch expire persist restore rename connect trace sync "
    "lookup ping echo auth hello info client config command cluster multi exec watch eval script "
    "publish subscribe scan keys quit expiretime"
)
OPERATIONS = KNOWN_OPERATIONS.keys() - _COMMON_WORDS.split()
# Verbs that hint at the meaning of an unknown operation, such as ReadBlock.
VERBS = operation_table(
    "get read load fetch lookup download", "put write store set save insert upload"
)
# READ and WRITE of 6, 10, 12 and 16 bytes.
SCSI_CODES = operation_table("08 28 a8 88 0x08 0x28 0xa8 0x88", "0a 2a aa 8a 0x0a 0x2a 0xaa 0x8a")
KNOWN_OPERATIONS |= SCSI_CODES
# Columns whose name is the operation, and whose values say yes or no.
FLAGS = {
    name: dict.fromkeys(("1", "true", "yes"), yes)
    | dict.fromkeys(("0", "false", "no"), WRITE if yes == READ else READ)
    for name, yes in operation_table(
        "read isread isget readflag readonly", "write iswrite isput writeflag iswriteop"
    ).items()
}
# The placeholder operation of a request that names no object.
NO_OBJECT = "(no object)"
MAX_WORDS_KEPT = 1000


def normalize(word: str) -> str:
    """Reduce a word to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", word).casefold())


def is_redis(words: list[str]) -> bool:
    """Whether these are Redis commands. That matters because Redis's SELECT is not a read."""
    distinct = set(map(normalize, words))
    # Its commands on hashes, lists and sorted sets are like no other system's.
    own = {x for x in distinct & OPERATIONS & REDIS.keys() if x[0] in "hlrz"}
    return bool(own) and not distinct & (KNOWN_OPERATIONS.keys() - REDIS.keys())


def parse_ops(
    words: pa.Array, diagnostics: Diagnostics, known: Mapping[str, int] | None = None
) -> NDArray[np.int8]:
    """Return READ, WRITE or OTHER for each word. An empty word is a read.

    A word not in `known` is OTHER. It is also reported as unknown, unless `known` is a format's
    complete list. The Redis list is never complete, because modules add commands.
    """
    options = diagnostics.options
    table = {"": READ, **(known or KNOWN_OPERATIONS)}
    reads, writes = (set(map(normalize, names)) for names in options.operation_names)
    if reads & writes:
        raise ValueError(f"{min(reads & writes)!r} is in both --read-op and --write-op; keep one.")
    table |= dict.fromkeys(reads, READ) | dict.fromkeys(writes, WRITE)
    encoded = pc.dictionary_encode(words.cast(pa.string()).fill_null(""))
    distinct, positions = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
    ops = np.array([table.get(normalize(word), OTHER) for word in distinct], np.int8)
    if options.is_disabled("op"):
        ops[[word != NO_OBJECT for word in distinct]] = READ
    if (ops == OTHER).any():
        for word, op, uses in zip(distinct, ops, np.bincount(positions), strict=True):
            if op == OTHER:
                full = len(diagnostics.other_ops) >= MAX_WORDS_KEPT
                shown = "..." if full else repr(word.strip()[:40])[1:-1]
                diagnostics.other_ops[shown] += int(uses)
                if known in (None, REDIS) and normalize(word) not in table and word != NO_OBJECT:
                    diagnostics.unknown_ops[shown] += int(uses)
    return ops.take(positions)
