"""A relay in front of the tests' PostgreSQL that drops a connection at a chosen commit."""

import contextlib
import select
import socket
import socketserver
import threading


class Relay(socketserver.BaseRequestHandler):
    def handle(self):
        proxy, client, armed = self.server, self.request, False
        with socket.create_connection(proxy.target) as database, contextlib.suppress(ConnectionError):
            while True:
                source = select.select([client, database], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                if source is client and proxy.after_statement:
                    armed |= proxy.after_statement in data
                    if armed and b"COMMIT" in data:
                        proxy.after_statement = None
                        if proxy.commits:
                            database.sendall(data)
                            database.recv(1 << 16)
                        return
                (database if source is client else client).sendall(data)


@contextlib.contextmanager
def dropping(url, after_statement, *, commits):
    """Drops the first commit after a statement: before the server gets it, or before its answer is back."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads, proxy.target = True, (url.host, url.port or 5432)
        proxy.after_statement, proxy.commits = after_statement, commits
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            relayed = url.set(host="127.0.0.1", port=proxy.server_address[1])
            yield relayed.update_query_dict({"sslmode": "disable"}).render_as_string(hide_password=False)
        finally:
            proxy.shutdown()
        assert proxy.after_statement is None, "the statement never came"
