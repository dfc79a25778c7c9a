"""One synthetic stream of requests, written in the layouts of many tools, reads the same."""

import json
import random
import re
import shlex
from collections import Counter
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from workloads import read_trace


def requests():
    """Eight objects, as four names in each of two places, or four extents of each of two disks."""
    rng, now = random.Random(5), 1_711_360_800.0
    for n in range(80):
        now += rng.uniform(0.3, 2)
        place, name = divmod(rng.choices(range(8), [9, 5, 4, 3, 2, 2, 2, 2])[0], 4)
        write, date = rng.random() < 0.25, datetime.fromtimestamp(now, UTC)
        sector, sectors = 8192 * (3 * name + 1) + 8 * rng.randrange(1000), rng.choice([8, 16, 128])
        yield SimpleNamespace(
            n=n,
            t=f"{now:.6f}",
            us=int(now * 1e6),
            s=f"{now - 1_711_360_800:.6f}",
            iso=f"{date:%Y-%m-%dT%H:%M:%S.%fZ}",
            java=f"{date:%Y-%m-%d %H:%M:%S,%f}"[:-3],
            day=f"{date:%Y-%m-%d}",
            clock=f"{date:%H:%M:%S}",
            web=f"{date:%d/%b/%Y:%H:%M:%S}",
            w=int(write),
            rw="RW"[write],
            word=["read", "write"][write],
            method=["GET", "PUT"][write],
            api=["GetObject", "PutObject"][write],
            hdfs=["open", "create"][write],
            redis=rng.choice(
                [["hgetall", "zrange", "lrange"], ["lpush", "sadd", "hincrby"]][write]
            ),
            place=place,
            name=f"o{name}",
            path=f"/p{place}/o{name}",
            q=f"?sig={rng.randrange(10**6)}" * (n % 3 > 0),
            sector=sector,
            hex=hex(sector),
            offset=512 * sector,
            kb=sector // 2,
            id=4104 * (1 + name + 4 * place),
            sectors=sectors,
            size=512 * sectors,
        )


REQUESTS = list(requests())
COUNTS = sorted(Counter(r.path for r in REQUESTS).values())
WRITES = sum(r.w for r in REQUESTS)


def log(*forms, head="", foot=""):
    """A line in each form for each request. <name> is one of the request's fields."""
    lines = (
        re.sub(r"<(\w+)>", lambda field, r=r: str(getattr(r, field[1])), form)
        for r in REQUESTS
        for form in forms
    )
    return head + "\n" * bool(head) + "\n".join(lines) + "\n" + foot


def keywords(command_line):
    words, options = shlex.split(command_line), {}
    while words:
        name = words.pop(0)[2:].replace("-", "_")
        if name.endswith("cumulative"):
            options["cumulative"] = name == "cumulative"
        else:
            options[name] = words.pop(0)
    return options


def blk(stage, flags="<rw>", rest="<sector> + <sectors> [db writer]"):
    return f"259,<place>  3  <n>  <s>000  77  {stage} {flags} {rest}"


SUMMARY = """CPU3 (nvme0n1):
 Reads Queued:           2,        8KiB\t Writes Queued:           4,       16KiB
 Read depth:             1        \t Write depth:             1
 IO unplugs:             1        \t Timer unplugs:           0

Total (nvme0n1):
Throughput (R/W): 0KiB/s / 0KiB/s
Events (nvme0n1): 33 entries
Skips: 0 forward (0 -   0.0%)
Input file nvme0n1.blktrace.0 added
"""
TRACEPOINT = "  db-77 [003] d..1. <s>: block_rq_{}: 8,<place> <rw>S {}() <sector> + <sectors> [db]"
AUDIT = "allowed={}\tugi=a (auth:PROXY) via b\tip=/::1\tcmd={}\tsrc=<path> x,y\tdst=null\tperm=null"
ELB = '<iso> lb 192.0.2.1:4 {} 200 200 0 <size> "<method> {}<path><q> HTTP/1.1" "a, b" - -'
HAPROXY = '::1:4 [<web>.123] web~ b/s 0/0/-1/2/+3 200 +<size> - - ---- 1/1/0/0/0 0/0 {}HTTP/2.0"'
ISTIO = (
    '[<iso>] "<method> {}<q> HTTP/1.1" 200 - via_upstream - "-" 0 <size> 4 4 "-" "a, b" "id" '
    '"{}:80" "10.0.0.1:80" inbound|80||'
)

READ = {
    "blkparse, every stage": log(
        blk("A", rest="<sector> + <sectors> <- (8,1) 5"),
        *map(blk, "QGM"),
        blk("P", "N", "[db]"),
        blk("UT", "N", "[db] 1"),
        blk("m", "N", "cfq77 insert_request"),
        blk("Q", "FWS", "[jbd2]"),
        blk("D", rest="<sector> + <sectors> (  1000) [db]"),
        blk("C", rest="<sector> + <sectors> [0]"),
        foot=SUMMARY * 4,
    ),
    "blkparse, issued and completed": log(blk("D", "<rw>SM"), blk("C", "<rw>SM")),
    "blkparse, completed": log(blk("C", "F<rw>FS")),
    "ftrace": log(
        TRACEPOINT.format("issue", "<size> "),
        TRACEPOINT.format("complete", ""),
        head="# tracer: nop\n#",
    ),
    "perf": log("db 7 [003] <s>: block:block_bio_queue: 8,<place> <rw> <sector> + <sectors> [db]"),
    "stages in a table": log(
        *(f'<s>,"8,<place>",{stage},<rw>,<sector>,<sectors>' for stage in "QGDC"),
        head="time,device,action,rwbs,sector,sectors",
    ),
    "stages in JSON": log(
        *(
            f'{{"ts": <t>, "event": "{stage}", "op": "<word>", "key": "<path>"}}'
            for stage in ("start", "end")
        )
    ),
    "stages by another name": log(
        *(f"<t>,r<n>,<method>,<path>,{stage}" for stage in ("received", "sent")),
        head="time,request_id,op,key,state",
    ),
    "stages under any heading": log(
        *(f"<t>,{stage},<method>,<path>" for stage in ("request", "response")),
        head="time,direction,op,key",
    ),
    "stages in phrases": log(
        *(f"<t>,request {stage},<method>,<path>" for stage in ("started", "finished")),
        head="time,msg,op,key",
    ),
    "stages by number": log(*(f"<t>,{n},<method>,<path>" for n in "12"), head="time,stage,op,key"),
    "phases of a run are no stages": log("<t>,p<w>,<method>,<path>", head="time,phase,op,key"),
    "a flag": log("<t>,<w>,<path>", head="time,is_put,key"),
    "a URL with no scheme": log("<t>,<method>,a.test<path><q>", head="time,method,url"),
    "a query that names the object": log("<t>,<method>,/get?<path>", head="time,method,url"),
    "offsets in kB": log("<place>,<rw>,<kb>", head="volume,op,offset_kb"),
    "ids that are multiples of 8": log("<rw>,<id>", head="op,item"),
    "a pool of workers": log("<t>,<method>,<path>,w<w>", head="time,op,key,worker_pool"),
    "a last state is no stage": log("<t>,<w>,<method>,<path>", head="time,state,op,key")
    .replace(",0,", ",done,")
    .replace(",1,", ",queued,"),
    "ftrace since Linux 6.5": log(
        "db-77 [003] ..... <s>: block_io_start: 8,<place> <rw> <size> () <sector> + <sectors> "
        "be,0,4 [db]",
        "db-77 [003] ..... <s>: block_io_done: 8,<place> <rw> 0 () <sector> + 0 be,0,4 [db]",
    ),
    "istio, also asked by address": log(ISTIO.format("<path>", "10.0.0.<w>")),
    "biosnoop": log(
        "<s>  db  77  sd<place>  <rw>  <sector>  <size>  0.<n>",
        head="TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)",
    ),
    "pairs after a time": log("<java> INFO audit: op=<word>, key=<path>, size=<size>"),
    "rados gateway": log(
        '<iso> 7f 1 beast: ::1 - u [<web>.123 +0000] "<method> <path><q> HTTP/1.1" 200 <size> -'
    ),
    "redis with no header": log("<redis> <path>"),
    "fio 3": log(
        "<us> f<place> <word> <offset> <size>",
        "<us> f<place> sync 0 0",
        head="fio version 3 iolog\n1 f0 add\n2 f0 open",
    ),
    "fio 2": log("/f<place> <word> <offset> <size>", "/f0 wait 200 0", head="fio version 2 iolog"),
    "named addresses": log("<us>,<place>,<rw>,<offset>,<size>", head="ts,lun,op,offset,length"),
    "hex addresses": log("<t>,<place>,<rw>,<hex>", head="time,disk,op,lba"),
    "the unit in the name": log("<place>;<rw>;<sector>", head="Volume;Type;Offset (sectors)"),
    "hdfs": log("<java> INFO FSNamesystem.audit: " + AUDIT.format("true", "<hdfs>")),
    "hdfs with spaces and a thread": log(
        "<iso> INFO [IPC 3] o.a.h.FSNamesystem.audit: "
        + AUDIT.format("true", "<hdfs> (options=[X])").replace("\t", " ")
    ),
    "hdfs through syslog": log("Mar 25 <clock> nn audit: " + AUDIT.format("true", "<hdfs>")),
    "milliseconds after a comma": log("<java> <method> <path>"),
    "logfmt": log('time=<iso> level=info msg="a, b" method=<method> path=<path><q> status=200'),
    "classic ELB": log(ELB.format("10.0.0.1:80 0.1 0.2 0.3", "http://a.test:80")),
    "ALB": log("h2 " + ELB.format("- -1 -1 -1", "https://a.test:44<w>")),
    "haproxy": log(
        "<iso> lb haproxy[7]: " + HAPROXY.format('{a.test|b c} "<method> https://a.test<path><q> '),
        head="Mar 25 10:00:00 lb haproxy[7]: Proxy web started.",
    ),
    "haproxy on stdout": log(HAPROXY.format('"<method> <path><q> ')),
    "envoy": log(
        '[<iso>] "<method> <path><q> HTTP/2" 200 - 0 <size> 3 2 "-" "x" "id" "a.test" "-"'
    ),
    "a request line in CSV": log('<iso>,"<method> <path><q> HTTP/1.1",200', head="ts,request,code"),
    "a request line, unnamed": log("<t>\t<method> <path><q> HTTP/1.1"),
    "a request line alone": log("<method> <path><q>"),
    "a URL": log("<t>,<method>,https://a.test<path><q>", head="time,method,url"),
    "nginx, every field": log(
        '{"time":"<iso>","request":"<method> <path><q> HTTP/1.1","uri":"<path>",'
        '"request_uri":"<path><q>","request_id":"r<n>","host":"a.test"}'
    ),
    "caddy": log(
        '{"level":"info","ts":<t>,"request":{"remote_ip":"::1","method":"<method>",'
        '"host":"a.test","uri":"<path><q>"},"duration":0.1,"size":<size>,"status":200}'
    ),
    "traefik": log(
        '{"StartUTC":"<iso>","RequestMethod":"<method>","RequestPath":"<path><q>",'
        '"DownstreamStatus":200,"time":"<iso>"}'
    ),
    "google load balancer": log(
        '{"httpRequest":{"requestMethod":"<method>","requestUrl":"https://a.test<path><q>",'
        '"status":200},"insertId":"i<n>","resource":{"type":"lb"},"timestamp":"<iso>"}'
    ),
    "minio": log(
        '{"version":"1","deploymentid":"d","time":"<iso>","api":{"name":"<api>","bucket":'
        '"b<place>","object":"<name>"},"requestPath":"/x","requestHeader":{"Range":"<n>"}}'
    ),
    "cloudtrail": log(
        '{"eventTime":"<iso>","eventName":"<api>","userIdentity":{"type":"Root"},'
        '"requestParameters":{"bucketName":"b<place>","key":"<name>"}}'
    ),
    "a bucket in a table": log("<t>,<api>,b<place>,<name>", head="time,operation,bucket,key"),
    "cloudfront": log(
        "<day>\t<clock>\t<size>\t<method>\td.test\t<path>\tMozilla/5.0%20(a,%20b)\t0.1",
        head="#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem "
        "cs(User-Agent) time-taken",
    ),
    "zeek": log(
        "<t>\tC<n>\t<method>\t<path><q>",
        head="#separator \\x09\n#path\thttp\n#fields\tts\tuid\tmethod\turi\n"
        "#types\ttime\tstring\tstring\tstring",
        foot="#close\t2024-03-25\n",
    ),
    "a header in a comment": log("<t>,<method>,<path>,x<n>", head="# columns: time op key tag"),
    "a row of units": log("<s>,<method>,<path>,<size>", head="time,op,key,size\ns,,,bytes"),
    "redis": log('<t> [<place> [::1]:50] "<redis>" "a \\"<name>" "x y" "<n>"', head="OK"),
    "redis in a table": log("<t>,<redis>,<path>", head="time,cmd,key"),
}


def assert_right(trace):
    assert sorted(trace.traffic.reads + trace.traffic.writes) == COUNTS
    assert (trace.reads, trace.writes, trace.skipped) == (len(REQUESTS) - WRITES, WRITES, 0)


@pytest.mark.parametrize("name", READ)
def test_read_with_no_option(name, read):
    assert_right(read(READ[name]))


def test_block_boundaries_change_nothing(read, monkeypatch):
    monkeypatch.setattr("workloads.fileio.source.BLOCK_BYTES", 100)
    for name in ("blkparse, issued and completed", "fio 3", "redis", "stages in a table"):
        assert_right(read(READ[name]))


# Each layout, and the options that settle it. Its refusal must name the first of them.
SETTLED = {
    "alibaba": (log("<place>,<rw>,<offset>,<size>,<us>"), "--format alibaba"),
    "tencent": (log("<us>,<sector>,<sectors>,<w>,12<place>"), "--format tencent"),
    "spc": (log("<place>,<sector>,<size>,<rw>,<s>,more,fields"), "--format spc"),
    "fio without its first line": (log("/f<place> <word> <offset> <size>"), "--format fio"),
    "sectors": (
        log("<t>,<place>,<rw>,<sector>,<size>", head="time,disk,op,offset,size"),
        "--offset-unit sectors",
    ),
    "an address by another name": (
        log("<t>,<place>,<rw>,<sector>", head="time,disk,op,block"),
        "--offset block --offset-unit sectors",
    ),
    "an address by no name": (
        log("<t>,sd<place>,<rw>,<offset>,<size>"),
        "--offset 4 --device 2 --size 5",
    ),
    "an address in a file": (
        log("/f<place>,<rw>,<offset>,<size>", head="file,op,offset,size"),
        "--offset offset --device file",
    ),
    "a device by another name": (
        log("<t>,<place>,<rw>,<offset>", head="time,spindle,op,offset"),
        "--device spindle",
    ),
    "a request's number": (
        log('{"RequestMethod":"<method>","RequestPath":"<path><q>","RequestCount":<n>}'),
        "--count none",
    ),
    "a container": (
        log("<t>,<method>,c<place>,<name>", head="time,op,container,blob"),
        "--key container,blob",
    ),
    "a partition": (
        log("<t>,<word>,<name>,<place>", head="time,op,topic,partition"),
        "--key topic,partition",
    ),
    "a partition by no name": (log("<t>,<word>,<name>,<place>"), "--key 3,4"),
    "a bucket by another name": (
        log("<t>,s3:<api>,<place>,<name>", head="time,event,s3_bucket_id,key"),
        "--key s3_bucket_id,key",
    ),
    "a nested pool": (
        log('{"op": "<word>", "target": {"pool": <place>, "object": "<name>"}}'),
        "--key target.pool,target.object",
    ),
    "two sites": (
        log("<t>,<method>,s<place>.test,/<name><q>", head="time,method,host,uri"),
        "--key host,uri",
    ),
    "two sites behind a balancer": (
        log(ELB.format("- 1 1 1", "http://s<place>.test:80").replace("<path>", "/<name>")),
        "--key site,key",
    ),
    "two sites, and no query twice": (
        log("<t>,<method>,s<place>.test,/<name>?<n>", head="time,method,host,uri"),
        "--key host,uri",
    ),
    "two sites behind Istio": (log(ISTIO.format("/<name>", "s<place>.test")), "--key site,key"),
    "two of Apache's virtual hosts": (
        log('s<place>.test:443 ::1 - - [<web> +0000] "<method> /<name> HTTP/1.1" 200 <size>'),
        "--key site,key",
    ),
    "a chunk of a file": (
        log("<t>,<word>,<name>,<place>", head="time,op,file,chunk_index"),
        "--key file,chunk_index",
    ),
    "a share": (
        log("<t>,<word>,s<place>,<name>", head="time,op,share,file"),
        "--key share,file",
    ),
    "a host that may be a client": (
        log("<t>,h<place>,<rw>,<offset>", head="time,host,op,offset"),
        "--device host",
    ),
    "operations under any heading": (
        log("<t>,<word>Block,<path>", head="time,kind,key"),
        "--op kind --read-op readBlock --write-op writeBlock",
    ),
    "operations among others": (
        log("<t>,<word>,<path>", *["<t>,readdir,<path>"] * 2, head="time,what,key"),
        "--op what --read-op read --write-op write",
    ),
    "operations as codes": (
        log("<t>,<w>,<path>", head="time,kind,key"),
        "--op kind --read-op 0 --write-op 1",
    ),
    "operations in unknown words": (
        log("<t>,x<w>,<path>", head="time,op_name,key"),
        "--op op_name --read-op x0 --write-op x1",
    ),
    "a length called count": (
        log("<t>,<place>,<rw>,<sector>,<sectors>", head="time,dev,op,sector,count"),
        "--size count",
    ),
    "an address beside a count": (
        log("<t>,/f<place>,<rw>,<offset>,<size>", head="time,file,op,offset,count"),
        "--offset offset --device file --size count",
    ),
    "a request's number beside signed paths": (
        log("<t>,<method>,<path>?<n>,<n>", head="time,method,url,RequestCount"),
        "--count none",
    ),
    "a request's id": (log("<n>,<method>,<path>", head="id,op,target"), "--key target"),
    "a logger's name": (log('{"name":"app","op":"<word>","a":{"url":"<path>"}}'), "--key a.url"),
    "two sites in any log": (
        log('<iso> x "<method> http://s<place>.test/<name> HTTP/1.1" 200'),
        "--key site,key",
    ),
    "signed paths": (log("<t>,<word>,<path>?sig=<n>", head="time,op,path"), "--query drop"),
    "spc with tabs": (log("<place>,\t<sector>,\t<size>,\t<rw>,\t<s>"), "--format spc"),
    "a collection": (
        log('{"op": "<word>", "ns": "db.c<place>", "id": "<name>"}'),
        "--key ns,id",
    ),
    "a command in a cell": (
        log("<t>,<word> <path>", head="time,line"),
        r"--pattern ',(?P<op>\w+) (?P<key>\S+)'",
    ),
    "words of our own": (
        log("<t>,op<w>,<path>", head="time,command,key"),
        "--read-op op0 --write-op op1",
    ),
    "hdfs in a table": (
        log("<t>,<hdfs>,<path>", head="time,cmd,path"),
        "--read-op open --write-op create",
    ),
    "a log of our own": (
        log("<java> INFO [pool-<n>] store: <method> of <path> took <n> ms"),
        r"--pattern '^(?P<time>\S+ \S+) .* (?P<op>GET|PUT) (of|to) (?P<key>\S+)'",
    ),
    "a comma in a field": (
        log("8,<place> <rw> <sector> + <sectors>"),
        r"--pattern '(?<device>\S+) (?<op>.) (?<sector>\d+) [(+] (?<sectors>\d+)'",
    ),
    "a log inside JSON": (
        log('{"time": "<iso>", "log": "worker <n> <method> <path> 200"}'),
        r"--pattern '(?P<op>GET|PUT) (?P<key>\S+)'",
    ),
    "lines of unequal length": (
        log("<t> <method> <path><q>").replace("?", " a b "),
        r"--pattern '^(?P<time>\S+) (?P<op>\S+) (?P<key>\S+)'",
    ),
}


@pytest.mark.parametrize("name", SETTLED)
def test_ambiguous_input_is_refused_with_a_working_option(name, read):
    text, options = SETTLED[name]
    with pytest.raises(ValueError) as refusal:
        read(text)
    words = options.split()
    assert " ".join(words[: 1 if words[0] in ("--pattern", "--read-op") else 2]) in str(
        refusal.value
    )
    assert_right(read(text, **keywords(options)))


def test_the_alternative_remedy_also_works(read):
    assert len(read(SETTLED["a container"][0], key="blob").keys) == 4
    assert len(read(SETTLED["a device by another name"][0], device="none").keys) == 4
    assert len(read(SETTLED["an address in a file"][0], key="file").keys) == 2
    assert len(read(SETTLED["two sites behind a balancer"][0], key="key").keys) == 4
    assert read(SETTLED["words of our own"][0], op="none").reads == len(REQUESTS)
    assert len(read(READ["a URL"], query="keep").keys) > 40


@pytest.mark.parametrize(
    "name", ["region", "day", "client_ip", "country", "user", "host", "queue", "device"]
)
def test_a_client_column_does_not_split_keys(name, read, counts):
    assert_right(read(log("<t>,<method>,<path>,<hdfs>", head=f"time,op,key,{name}")))
    table = read(f"key,{name},count\na,north,5\na,south,2\nb,south,1\n")
    assert counts(table) == {"a": 7, "b": 1}


@pytest.mark.parametrize("names", ["table,region", "topic,queue", "name,node", "pool,pg"])
def test_numbered_parts_in_a_table_of_counts(names, read):
    first = ["7", "7", "8"] if names == "pool,pg" else "aab"
    text = f"{names},count\n" + "".join(f"{x},{n % 2},5\n" for n, x in enumerate(first))
    with pytest.raises(ValueError, match=f"--key {names}"):
        read(text)
    assert len(read(text, key=names).keys) == 3


def test_a_header_in_another_order_than_the_formats(read):
    text = log("<place>,<sector>,<sectors>,<w>,<us>", head="volume,offset,size,type,timestamp")
    with pytest.raises(ValueError, match="--format delimited"):
        read(text, format="tencent")
    assert_right(read(text, format="delimited", offset_unit="sectors", read_op="0", write_op="1"))


def test_a_server_is_not_taken_for_the_object(read):
    text = log("<rw>,<id>1,s<w>", head="op,product,server")
    with pytest.raises(ValueError, match="'product' or 'server'"):
        read(text)
    assert_right(read(text, key="product"))


def test_a_region_is_no_device(read):
    assert len(read(log("<t>,<rw>,<offset>,eu-<place>", head="time,op,offset,region")).keys) == 4


def test_offsets_in_the_unit_of_their_name(read, counts):
    trace = read("disk,offset_kib\na,4095\na,4096\na,8191\n", offset="offset_kib")
    assert counts(trace) == {"a:0": 1, "a:1": 2}


def test_block_sizes_are_bytes(read):
    total = sum(r.size for r in REQUESTS)
    texts = [(READ[name], "") for name in ("blkparse, completed", "perf", "stages in a table")]
    texts += [SETTLED[name] for name in ("alibaba", "tencent", "spc", "sectors")]
    texts += [(log("<sector>,<sectors>", head="offset,size"), "--offset-unit sectors")]
    texts += [(log("<sector> <sectors> 0 <n>"), "--format arc")]
    for text, options in texts:
        traffic = read(text, **keywords(options)).traffic
        assert (traffic.read_bytes + traffic.write_bytes).sum() == total


def test_arc(read, counts):
    text = "8191 64 0 0\n8192 1 0 1\n0 8 0 2\n"
    with pytest.raises(ValueError, match="--format arc"):
        read(text)
    assert counts(read(text, format="arc")) == {"0": 2, "1": 1}


def test_each_key_of_a_redis_command_counts(read, counts):
    commands = ['"mset" "a" "1" "b" "2"', '"MGET" "a" "c"', '"blpop" "a" "0"', '"get" "b"']
    commands += ['"ping"', '"select" "1"', '"eval" "return 1" "0"', '"auth" "(redacted)"']
    trace = read("".join(f"1700000000.{n} [0 lua] {x}\n" for n, x in enumerate(commands)))
    assert counts(trace) == {"a": 3, "b": 2, "c": 1}
    assert (trace.reads, trace.writes, trace.other, trace.skipped) == (3, 3, 4, 0)
    with pytest.raises(ValueError, match=r"FT\.SEARCH.*--read-op"):
        read('1.5 [0 lua] "FT.SEARCH" "a"\n' * 2 + '1.6 [0 lua] "GET" "a"\n')
    table = read("cmd,key\nSELECT,1\nPING,\nHGETALL,a\n")
    assert (counts(table), table.other, table.skipped) == ({"a": 1}, 2, 0)


def test_what_moves_no_data_is_other(read):
    lines = [AUDIT.format(*x) for x in [("true", "getfileinfo")] * 2 + [("false", "open")]]
    trace = read(log(*lines, AUDIT.format("true", "<hdfs>")))
    assert_right(trace)
    assert trace.other == 3 * len(REQUESTS)
    assert "getfileinfo" in trace.notes[0]


def test_a_column_that_may_be_the_operation_is_pointed_out(read):
    text = log("<t>,act<w>,<path>", head="time,action,key")
    assert "--op action" in read(text).notes[0]
    assert "--op rpc" in read(log("<t>,ReadBlock,<path>", head="time,rpc,key")).notes[0]
    assert "--op kind" in " ".join(read(log("<t>,<place>,<path>", head="time,kind,key")).notes)
    assert_right(read(text, op="action", read_op="act0", write_op="act1"))


def test_queries_stay_in_keys_that_are_no_web_log(read):
    assert read("time,key\n1,/a?1\n2,/a?2\n").keys == ("/a?1", "/a?2")
    table = "url,count\n/a?1,5\n/a?2,3\n"
    assert "--query drop" in read(table).notes[0]
    assert read(table, query="drop").keys == ("/a",)


def test_fields_that_change_are_refused(read):
    text = READ["cloudfront"]
    assert read(text * 2).records == 2 * len(REQUESTS)
    with pytest.raises(ValueError, match="fields change in line 84"):
        read(text + text.replace("cs(Host) cs-uri-stem", "cs-uri-stem cs(Host)"))


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(a)", "uniquely named groups"),
        ("(?P<key>a)(?=b)", "RE2"),
        ("(?P<key>x)", "--max-damaged 1"),
        pytest.param("[" * 20_000, "longer than", id="long"),
    ],
)
def test_bad_patterns(pattern, message, read):
    with pytest.raises(ValueError, match=message):
        read("a\nb\n", pattern=pattern)


def test_a_patterns_groups_are_joined(read):
    text = log("b<place> <name> <word> <offset>")
    assert_right(read(text, pattern=r"(?P<bucket>\S+) (?P<key>\S+) (?P<op>\S+)"))
    assert_right(read(text, pattern=r"(?P<device>\S+) \S+ (?P<op>\S+) (?P<offset>\S+)"))


def test_a_device_is_part_of_a_patterns_key(read):
    text = log("<hdfs>-<place> <name>").replace("open", "create")
    assert len(read(text, pattern=r"(?P<device>\S+) (?P<key>\S+)").keys) == 8


@pytest.mark.parametrize("word", [r"\w+", r"[\w.]+", r"(\w|-)+"])
def test_a_patterns_words_have_accents(word, read):
    assert read("GET café\nGET cafü\n", pattern=f"GET (?P<key>{word})").keys == ("café", "cafü")


def test_a_pattern_that_would_backtrack_for_ever(read):
    assert read("a" * 5000 + "!\naa\n", pattern="^(?P<key>(a+)+)$").skipped == 1


def test_the_first_records_are_kept(read):
    first, request = read(READ["ALB"]).first_records[0], REQUESTS[0]
    assert first.time == pytest.approx(float(request.t), abs=1e-5, rel=0)
    assert first[1:] == (request.word, request.path, request.size, 1)


def test_the_shared_samples_are_read_right_or_refused(shared):
    for name, expected in json.loads((shared / "inputs/expected.json").read_text()).items():
        options = keywords(shlex.join(expected.pop("options")))
        summary = read_trace(shared / "inputs" / name, **options).summary()
        summary["hottest_count"] = summary["hottest"]["count"]
        assert {field: summary[field] for field in expected} == expected, name
        if options:
            with pytest.raises(ValueError, match="--" + next(iter(options)).replace("_", "-")):
                read_trace(shared / "inputs" / name)
