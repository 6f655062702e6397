"""Records HTTP calls, in clients and in servers.

An exchange is one call, from its sending until its body has been read or sent (`exchanges`). The user's `rules` say
where it is recorded, what it is named and whether it failed. Each `NAME_client` module wraps one library's client. The
WSGI and ASGI middlewares share `serving`, which names a request by the route that `framework_routes` finds.
"""
