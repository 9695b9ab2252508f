# This file sets up a virtual machine or a container with the lab installed.
# Run `vagrant up && vagrant ssh`, and then `lab up ring6`.
#
# It needs no box registry. docs/install.md lists the providers, and the environment variables that
# this file reads.
Vagrant.require_version ">= 2.2.0"

UBUNTU_BOX = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
OUR_BOX = File.expand_path(".vagrant/debian-12-libvirt.box", __dir__)

memory = Integer(ENV.fetch("LAB_MEMORY", "2048"))
box_is_chosen = ENV.key?("LAB_BOX") || ENV.key?("LAB_BOX_URL")
# On Apple silicon, Vagrant itself may be an amd64 program. So this also asks macOS about the CPU.
is_arm = RbConfig::CONFIG["host_cpu"] =~ /arm|aarch/ ||
  (RbConfig::CONFIG["host_os"] =~ /darwin/ && `/usr/sbin/sysctl -in hw.optional.arm64`.strip == "1")

refuse_amd64_box = lambda do |config|
  next if box_is_chosen || !is_arm
  config.trigger.before :up do |trigger|
    trigger.ruby do
      abort "This is an ARM machine, and the lab's default boxes are for amd64. Start Docker and " \
            "run `vagrant up --provider docker`, or choose an ARM box, as in LAB_BOX=bento/debian-12."
    end
  end
end

# If the user gives only a URL, it may lead to a catalogue of boxes. Vagrant then needs the name of
# the box in that catalogue.
use_box = lambda do |config, name, url, name_in_catalogue|
  config.vm.box = box_is_chosen ? ENV.fetch("LAB_BOX", name_in_catalogue) : name
  config.vm.box_url = box_is_chosen ? ENV["LAB_BOX_URL"] : url
  config.vm.hostname = "router-lab"
end

# If the repository was checked out on Windows, its scripts may have CRLF line endings, and may not
# be executable.
provision = <<~'SHELL'
  set -e
  cd "$([ -d /vagrant/scripts ] && echo /vagrant || echo /lab)"
  grep -lI "$(printf '\r')" scripts/* | xargs -r sed -i 's/\r$//'
  chmod +x scripts/* 2>/dev/null || true
  bash scripts/provision
SHELL

Vagrant.configure("2") do |config|
  config.vm.box_check_update = false
  config.vm.provision "shell", privileged: false, inline: provision.delete("\r"),
                               env: { "LAB_DAEMONS" => ENV.fetch("LAB_DAEMONS", "") }

  # In a virtual machine, `lab view` listens only on the loopback address, which a forwarded port
  # cannot reach. So `vagrant ssh` opens a tunnel to it from the same address on your own machine.
  config.ssh.extra_args = ["-L", "127.0.0.1:8470:127.0.0.1:8470"] if ARGV.include?("ssh")

  # Vagrant uses the first provider in this file that is installed. The default boxes are for amd64,
  # so Docker comes first on an ARM machine.
  config.vm.provider "docker" if !box_is_chosen && is_arm

  config.vm.provider "virtualbox" do |provider, override|
    use_box.call(override, "router-lab/ubuntu-22.04", UBUNTU_BOX, "bento/debian-12")
    refuse_amd64_box.call(override)
    provider.memory = memory
    provider.cpus = 2
  end

  # The lab has no default box for Parallels or VMware.
  if box_is_chosen
    config.vm.provider "parallels" do |provider, override|
      use_box.call(override, nil, nil, "bento/debian-12")
      provider.memory = memory
      provider.cpus = 2
    end
    config.vm.provider "vmware_desktop" do |provider, override|
      use_box.call(override, nil, nil, "bento/debian-12")
      provider.vmx["memsize"] = memory.to_s
      provider.vmx["numvcpus"] = "2"
    end
  end

  config.vm.provider "libvirt" do |provider, override|
    use_box.call(override, "router-lab/debian-12", OUR_BOX, "cloud-image/debian-12")
    refuse_amd64_box.call(override)
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/"]
    provider.memory = memory
    provider.cpus = 2
    unless box_is_chosen || File.exist?(OUR_BOX)
      override.trigger.before :up do |trigger|
        trigger.info = "Making a Debian box. This is needed only the first time."
        trigger.ruby do
          fix_and_make = 'sed -i "s/\r$//" scripts/* && chmod +x scripts/* && scripts/make-box "$0"'
          made = Vagrant::Util::Env.with_original_env do
            system("sh", "-c", fix_and_make, OUR_BOX, chdir: __dir__)
          end
          abort "scripts/make-box could not make the Debian box." unless made
        end
      end
    end
  end

  config.vm.provider "docker" do |provider, override|
    provider.build_dir = "."
    provider.build_args = ["--build-arg", "BASE=#{ENV['LAB_BASE']}"] if ENV["LAB_BASE"]
    provider.create_args = ["--privileged"]
    provider.cmd = ["serve-ssh"]
    provider.env = { "LAB_SSH_KEY" => Vagrant.source_root.join("keys/vagrant.pub").readlines[0].strip }
    provider.has_ssh = true
    override.ssh.username = "root"
    override.vm.synced_folder ".", "/vagrant", disabled: true
    override.vm.synced_folder ".", "/lab"
  end
end
