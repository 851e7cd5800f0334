"""Bare machines on one LAN, for a Volur lab.

Instructions:
Wait until all nodes are ready. Save the text of the Manifest tab as `manifest.xml`, and on your own machine run
`volur up paper --machines manifest.xml`. Nothing needs installing on the nodes.
"""

# The portal may run this with Python 2, so its types are in comments.

import geni.portal as portal
import geni.rspec.emulab  # gives a LAN its setJumboFrames
import geni.rspec.pg as pg

MOST_MACHINES = 250  # type: int
IMAGE = "urn:publicid:IDN+emulab.net+image+emulab-ops//UBUNTU24-64-STD"  # type: str

context = portal.Context()  # type: portal.Context
context.defineParameter("machines", "Machines", portal.ParameterType.INTEGER, 3,
                        longDescription="The paper topology has 80 nodes. With 80 machines, each gets one.")
context.defineParameter("hardware", "Hardware type", portal.ParameterType.NODETYPE, "",
                        longDescription="Leave it empty for any.")
context.defineParameter("image", "Disk image", portal.ParameterType.IMAGE, IMAGE,
                        longDescription="Any with Linux 5.10 or later.")
context.defineParameter("jumbo", "Ask for jumbo frames", portal.ParameterType.BOOLEAN, False,
                        longDescription="Links then keep an MTU of 1500 inside their tunnels. Not every cluster has them.")
chosen = context.bindParameters()

if not 2 <= chosen.machines <= MOST_MACHINES:
    context.reportError(portal.ParameterError("Choose from 2 to %d machines." % MOST_MACHINES, ["machines"]))
context.verifyParameters()

request = context.makeRequestRSpec()  # type: pg.Request
lan = request.LAN("underlay")  # type: pg.LAN
if chosen.jumbo:
    lan.setJumboFrames()

for number in range(1, chosen.machines + 1):
    node = request.RawPC("m%d" % number)  # type: pg.RawPC
    node.disk_image = chosen.image
    if chosen.hardware:
        node.hardware_type = chosen.hardware
    interface = node.addInterface("underlay")  # type: pg.Interface
    # Outside 10.0.0.0/8, which labs use.
    interface.addAddress(pg.IPv4Address("192.168.76.%d" % number, "255.255.255.0"))
    lan.addInterface(interface)

context.printRequestRSpec(request)
