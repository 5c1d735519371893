"""GStreamer's RTSP server on loopback, for the system Python: PORT PIPELINE PASSWORD TRANSPORT."""

import os
import sys

port, pipeline, password, transport = sys.argv[1:]
try:
    import gi

    for namespace in ("Gst", "GstRtsp", "GstRtspServer"):
        gi.require_version(namespace, "1.0")
    from gi.repository import GLib, Gst, GstRtsp, GstRtspServer
except (ImportError, ValueError):
    sys.exit(os.EX_UNAVAILABLE)

Gst.init(None)
if not all(
    Gst.ElementFactory.find(stage.split()[0]) for stage in pipeline.split("!") if "/" not in stage
):
    sys.exit(os.EX_UNAVAILABLE)
factory = GstRtspServer.RTSPMediaFactory(protocols=getattr(GstRtsp.RTSPLowerTrans, transport))
factory.set_launch(f"( {pipeline} )")
permissions = GstRtspServer.RTSPPermissions()
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
for permission in ("media.factory.access", "media.factory.construct"):
    permissions.add_permission_for_role("viewer", permission, True)
factory.set_permissions(permissions)
auth = GstRtspServer.RTSPAuth()
auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
auth.add_digest("admin", password, token)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(auth)
server.get_mount_points().add_factory("/yard", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
loop = GLib.MainLoop()
GLib.timeout_add_seconds(120, loop.quit)
loop.run()
