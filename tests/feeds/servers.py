"""An SFTP server on loopback, for one user and one folder."""

import asyncio
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import quote

import asyncssh

USER, PASSWORD = "lgd", "sftp-p@ss/w0rd"


@dataclass
class Sftp:
    port: int
    host_key: str
    client_key: str
    passwords_tried: list = field(default_factory=list)

    def connection(self, password=PASSWORD):
        return f"sftp://{USER}:{quote(password, safe='')}@127.0.0.1:{self.port}"


@contextmanager
def sftp_server(folder):
    host_key, client_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    server = Sftp(0, host_key.export_public_key().decode(), client_key.export_private_key().decode())

    class Door(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def public_key_auth_supported(self):
            return True

        def validate_password(self, username, password):
            server.passwords_tried.append(password)
            return (username, password) == (USER, PASSWORD)

        def validate_public_key(self, username, key):
            return username == USER and key.public_data == client_key.public_data

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Door,
            server_host_keys=[host_key],
            sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=bytes(folder)),
            config=None,
        )

    async def shut():
        listener.close()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    loop = asyncio.new_event_loop()
    listener = loop.run_until_complete(listen())
    server.port = listener.get_port()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        asyncio.run_coroutine_threadsafe(shut(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
