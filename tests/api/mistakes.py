"""Methods with one mistake each. An error must name the line that is marked `# here`."""

import sys

import numpy as np

import canita


class Sound(canita.Method):
    def setup(self, run):
        run.mirrored.h = np.zeros(run.dimension)

    def client(self, client):
        client.send(client.gradient(client.shared.x) - client.mirrored.h)
        client.report(1.0)

    def server(self, server):
        server.broadcast(step=-0.1 * server.mean())

    def mirror(self, mirrored, sent, broadcast):
        mirrored.h *= 0.5


class InitRaises(Sound):
    def __init__(self):
        raise KeyError("n")  # here


class SetupRaises(Sound):
    def setup(self, run):
        run.shared.x = np.zeros(run.dimensions)  # here


class SetupShape(Sound):
    def setup(self, run):  # here
        run.mirrored.h, run.shared.x = np.zeros(run.dimension), np.zeros(3)


class SetupNan(Sound):
    def setup(self, run):  # here
        run.mirrored.h, run.shared.x = np.zeros(run.dimension), np.full(run.dimension, np.nan)


class SetupUncopyable(Sound):
    def setup(self, run):  # here
        run.mirrored.h, run.private.draws = np.zeros(run.dimension), (i for i in range(9))


class ClientRaises(Sound):
    def client(self, client):
        client.send(client.private.error)  # here


class ClientRaisesAtOne(Sound):
    def client(self, client):
        client.send(client.shared.x + 1 / (client.rank + client.round - 3))  # here


class ClientExits(Sound):
    def client(self, client):
        sys.exit(3)  # here


class ClientShape(Sound):
    def client(self, client):
        client.send(np.zeros(3))  # here


class ClientNan(Sound):
    def client(self, client):
        client.send(client.shared.x * np.nan)  # here


class ClientReturns(Sound):
    def client(self, client):  # here
        return client.gradient(client.shared.x)


class ClientYields(Sound):
    def client(self, client):  # here
        yield client.gradient(client.shared.x)


class ServerRaises(Sound):
    def server(self, server):
        server.broadcast(step=server.mean(1))  # here


class ServerShape(Sound):
    def server(self, server):
        server.broadcast(step=np.zeros(3))  # here


class ServerNan(Sound):
    def server(self, server):
        server.broadcast(step=server.mean() * np.nan)  # here


class ServerWritesShared(Sound):
    def server(self, server):
        server.shared.x -= server.mean()  # here


class ServerReturns(Sound):
    def server(self, server):  # here
        return server.shared.x - server.mean()


class ServerArguments(Sound):
    def server(self, state, x, mean):  # here
        state.x = x - mean


class UpdateRaises(Sound):
    def update(self, shared, step):
        shared.x = shared.y + step  # here


class UpdateShape(Sound):
    def update(self, shared, step):  # here
        shared.x = step[:3]


class UpdateNan(Sound):
    def update(self, shared, step):  # here
        shared.x = step * np.nan


class MirrorRaises(Sound):
    def mirror(self, mirrored, sent, broadcast):
        mirrored.h += sent[1]  # here


class MirrorShape(Sound):
    def mirror(self, mirrored, sent, broadcast):  # here
        mirrored.h = sent[0][:3]


class MirrorNan(Sound):
    def mirror(self, mirrored, sent, broadcast):  # here
        mirrored.h += np.nan


class PointRaises(Sound):
    def point(self, shared):
        return shared.y  # here


class PointShape(Sound):
    def point(self, shared):  # here
        return np.zeros(3)


class PointNan(Sound):
    def point(self, shared):  # here
        return np.full(8, np.nan)


class OutputRaises(Sound):
    def output(self, server):
        return server.state.best  # here


class OutputShape(Sound):
    def output(self, server):  # here
        return np.zeros(3), server.loss


class OutputNan(Sound):
    def output(self, server):  # here
        return server.shared.x * np.nan, server.loss


class DoneRaises(Sound):
    def done(self, state):
        return state.over  # here


class DoneShape(Sound):
    def done(self, state):  # here
        return np.zeros(3) > 0


class ReadReportRaises(Sound):
    def read_report(self, shared, value):
        return value[0]  # here


class ReadReportRejects(Sound):
    def read_report(self, shared, value):
        return int(str(value))  # here
