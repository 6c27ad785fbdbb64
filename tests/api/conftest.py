from tests.api.servers import api, data  # noqa: F401
