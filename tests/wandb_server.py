"""As much of the W&B service as a run needs, on loopback."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    """``runs`` holds, by id, what was last said of a run, with its ``history`` by line number."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.requests, self.refuses = {}, 0, False
        self.sweep, self.trials = "", {}  # a sweep's file, and the parameters of its runs by id
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def rows(self, run_id):
        return [json.loads(line) for _, line in sorted(self.runs[run_id]["history"].items())]

    def graphql(self, query, variables):
        entity = {"id": "e", "name": variables.get("entity") or "lab"}
        project = {"id": "p", "name": variables.get("project") or "wepinn", "entity": entity}
        name = variables.get("name")
        if "upsertBucket" in query:
            name = name or variables["id"]
            run = self.runs.setdefault(name, {"history": {}})
            run.update({key: value for key, value in variables.items() if value is not None})
            return {"upsertBucket": {"bucket": {"id": name, "name": name, "project": project}}}
        if "RunResumeStatus" in query:
            return {"model": {**project, "bucket": self.progress(name)}}
        if "SweepWithRuns" in query:
            return {"project": {"sweep": {"config": self.sweep, "runs": {"edges": []}}}}
        if "createAgent" in query:
            return {"createAgent": {"agent": {"id": "a"}}}
        if "agentHeartbeat" in query:
            commands = [] if json.loads(variables["runState"]) else self.next_trial()
            return {"agentHeartbeat": {"agent": {"id": "a"}, "commands": json.dumps(commands)}}
        if "createRunFiles" in query:
            files = [{"name": file, "uploadUrl": f"{self.url}/file"} for file in variables["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        return {"viewer": {"id": "u", "entity": "lab", "username": "me"}, "serverInfo": {}}

    def next_trial(self):
        for run_id in list(self.trials)[:1]:
            arguments = {key: {"value": value} for key, value in self.trials.pop(run_id).items()}
            return [{"type": "run", "run_id": run_id, "program": "", "args": arguments}]
        return []

    def progress(self, run_id):
        if run_id not in self.runs:
            return None
        lines = [json.dumps(row) for row in self.rows(run_id)]
        return {
            "id": run_id,
            "name": run_id,
            "historyLineCount": len(lines),
            "historyTail": json.dumps(lines[-1:]),
            "logLineCount": 0,
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "summaryMetrics": self.runs[run_id].get("summary", "{}"),
            "config": "{}",
            "wandbConfig": '{"t": 1}',
        }

    def stream(self, run_id, message):
        run = self.runs[run_id]
        if chunk := message.get("files", {}).get("wandb-history.jsonl"):
            run["history"].update(enumerate(chunk["content"], chunk["offset"]))
        if chunk := message.get("files", {}).get("wandb-summary.json"):
            run["summary"] = chunk["content"][-1]
        if message.get("complete"):
            run["exit"] = message["exitcode"]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        status, answer = 200, {}
        if self.path.endswith("/graphql"):
            asked = json.loads(body)
            if self.server.refuses and "upsertBucket" in asked["query"]:
                status, answer = 403, {"errors": [{"message": "permission denied"}]}
            else:
                answer = {"data": self.server.graphql(asked["query"], asked.get("variables") or {})}
        elif self.path.endswith("/file_stream"):
            self.server.stream(self.path.split("/")[-2], json.loads(body))
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_PUT = do_POST

    def log_message(self, *_):
        pass
