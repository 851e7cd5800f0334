"""Bare machines on one LAN, for a Volur lab.

Instructions:
Wait until all nodes are ready. Save the text of the Manifest tab as `manifest.xml`, and on your own machine run
`volur up paper --machines manifest.xml`. Nothing needs installing on the nodes.
"""

# The portal may run this file with Python 2, so its types are in comments. The geni library has no type stubs.
# mypy: disable-error-code="import"

import geni.portal as portal
import geni.rspec.emulab  # noqa: F401 (importing it adds setJumboFrames to LANs)
import geni.rspec.pg as pg

MAX_MACHINES = 250  # type: int
DEFAULT_IMAGE = "urn:publicid:IDN+emulab.net+image+emulab-ops//UBUNTU24-64-STD"  # type: str

context = portal.Context()  # type: portal.Context
context.defineParameter(
    "machines", "Machines", portal.ParameterType.INTEGER, 3,
    longDescription="The paper topology has 80 nodes. With 80 machines, each runs one node.")
context.defineParameter(
    "hardware", "Hardware type", portal.ParameterType.NODETYPE, "",
    longDescription="Leave this empty to accept any type.")
context.defineParameter(
    "image", "Disk image", portal.ParameterType.IMAGE, DEFAULT_IMAGE,
    longDescription="Any image with Linux 5.10 or later will do.")
context.defineParameter(
    "jumbo", "Ask for jumbo frames", portal.ParameterType.BOOLEAN, False,
    longDescription="With jumbo frames, links keep an MTU of 1500 inside their tunnels. Not every cluster has them.")
parameters = context.bindParameters()

if not 2 <= parameters.machines <= MAX_MACHINES:
    context.reportError(portal.ParameterError("Choose from 2 to %d machines." % MAX_MACHINES, ["machines"]))
context.verifyParameters()

request = context.makeRequestRSpec()  # type: pg.Request
lan = request.LAN("underlay")  # type: pg.LAN
if parameters.jumbo:
    lan.setJumboFrames()

for number in range(1, parameters.machines + 1):
    node = request.RawPC("m%d" % number)  # type: pg.RawPC
    node.disk_image = parameters.image
    if parameters.hardware:
        node.hardware_type = parameters.hardware
    interface = node.addInterface("underlay")  # type: pg.Interface
    # The addresses lie outside 10.0.0.0/8, which labs use for their own nodes.
    interface.addAddress(pg.IPv4Address("192.168.76.%d" % number, "255.255.255.0"))
    lan.addInterface(interface)

context.printRequestRSpec(request)
