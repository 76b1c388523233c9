"""gunicorn --chdir deploy/examples django_app:application

curl 'http://127.0.0.1:8000/rdap/entity/MILL-1?jscard=1'
"""

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, JsonResponse
from django.urls import path

from rdap_negotiator import Negotiator


def entity(request: HttpRequest, handle: str) -> JsonResponse:
    jcard = ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", "Example Mill"]]]
    return JsonResponse({"objectClassName": "entity", "handle": handle, "vcardArray": jcard})


urlpatterns = [path("rdap/entity/<handle>", entity)]
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1", "localhost"])

# In a project of your own, this is the one line to change in wsgi.py.
application = Negotiator(get_wsgi_application(), {"base_path": "/rdap"})
